// Send 1,000 samples of y = 2·g[1] − g[5] + noise. Usage: node sensor.js [ENDPOINT]

import { randomUUID } from "node:crypto";
import { Dealer } from "zeromq";
import { DEFAULT_CENTER, SILENCE, packArray, receive, send } from "./wire.js";

const endpoint = process.argv[2] ?? DEFAULT_CENTER;
const hello = { id: "node-example", session: randomUUID(), features: 8 };
const BATCH = 100;
const RECONNECT = ["no_hello", "gap", "window"];
const REFUSALS = "unreadable version invalid length value mismatch limit forbidden duplicate_id"
  .split(" ");

// The samples that are not acknowledged yet. The first of them has the number `acked`.
const pending = Array.from({ length: 1000 }, (_, n) => {
  const g = Array.from({ length: hello.features }, (_, k) => Math.sin(n * (k + 1)));
  return { g, y: 2 * g[1] - g[5] + 0.1 * Math.sin(n * n) };
});
let acked = 0;
let center = null;

function acknowledge(count) {
  pending.splice(0, count - acked);
  acked = count;
}

function resume(welcome) {
  if (center !== null && (welcome.center !== center || welcome.acked < acked)) {
    console.error("the center has lost its state");
    acked = welcome.acked;
  }
  center = welcome.center;
  acknowledge(welcome.acked);
}

/** A center in lock-step would wait for ever for a sensor that left without a goodbye. */
async function giveUp(socket) {
  socket.linger = 1000;
  await send(socket, "goodbye", { sent: acked });
  process.exitCode = 1;
  return true;
}

/** One connection's conversation. False if it takes another connection to finish. */
async function converse(socket) {
  let [welcomed, leaving] = [false, false];
  let [next, limit] = [0, 0];
  let [heard, spoke] = [performance.now(), -Infinity];
  while (performance.now() - heard < SILENCE) {
    if (!leaving && performance.now() - spoke >= 1000) {
      spoke = performance.now();
      await (welcomed ? send(socket, "ping", { sent: next }) : send(socket, "hello", hello));
    }
    while (next < Math.min(limit, acked + pending.length)) {
      const batch = pending.slice(next - acked, Math.min(limit, next + BATCH) - acked);
      const [g, y] = [batch.flatMap(({ g }) => g), batch.map(({ y }) => y)];
      await send(socket, "samples", { seq: next, g: packArray(g), y: packArray(y) });
      next += batch.length;
    }
    if (welcomed && !leaving && !pending.length) {
      leaving = true;
      await send(socket, "goodbye", { sent: next });
    }

    const message = await receive(socket);
    if (message === null) continue;
    heard = performance.now();
    if (message.type === "welcome" && !welcomed) {
      resume(message);
      [welcomed, next, limit] = [true, acked, message.limit];
    } else if (message.type === "ack" && welcomed) {
      acknowledge(message.acked);
      [next, limit] = [Math.max(next, acked), message.limit];
    } else if (message.type === "ping" && message.nonce != null) {
      await send(socket, "ping", { nonce: message.nonce });
    } else if (message.type === "goodbye") {
      return true;
    } else if (message.type === "error") {
      if (RECONNECT.includes(message.code)) return false;
      console.error(`error: ${message.message}`);
      if (REFUSALS.includes(message.code)) return giveUp(socket);
    }
  }
  console.error(`no answer from ${endpoint}: still trying`);
  return false;
}

for (let done = false; !done; ) {
  const socket = new Dealer({ linger: 0, receiveTimeout: 250 });
  socket.connect(endpoint);
  done = await converse(socket);
  socket.close();
}
