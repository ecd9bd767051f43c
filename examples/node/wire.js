// The encoding of docs/protocol.md: a message is one frame with a msgpack map.

import { decode, encode } from "@msgpack/msgpack";

export const DEFAULT_CENTER = "tcp://127.0.0.1:5555";
// After this many milliseconds without a message, a client makes a new socket.
export const SILENCE = 5000;

export function send(socket, type, fields) {
  return socket.send(encode({ v: 1, type, ...fields }));
}

/** The next message, or null once the socket's receiveTimeout has passed. */
export async function receive(socket) {
  try {
    const [frame] = await socket.receive();
    return decode(frame);
  } catch (error) {
    if (error.code === "EAGAIN") return null;
    throw error;
  }
}

export function packArray(values) {
  const bytes = Buffer.alloc(8 * values.length);
  values.forEach((value, index) => bytes.writeDoubleLE(value, 8 * index));
  return bytes;
}

export function unpackArray(bytes) {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  return Array.from({ length: bytes.length / 8 }, (_, index) => view.getFloat64(8 * index, true));
}
