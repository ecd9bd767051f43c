// Print each estimate: t, then the coefficients. Usage: node subscriber.js [ENDPOINT]

import { Subscriber } from "zeromq";
import { DEFAULT_CENTER, SILENCE, receive, unpackArray } from "./wire.js";

// Estimates are published on the center's port plus one.
const endpoint = (process.argv[2] ?? DEFAULT_CENTER).replace(/\d+$/, (port) => Number(port) + 1);
let last = null;

for (;;) {
  const socket = new Subscriber({ linger: 0, receiveTimeout: SILENCE });
  socket.subscribe();
  socket.connect(endpoint);
  for (let message; (message = await receive(socket)); ) {
    if (message.type !== "estimate") continue;
    // The center repeats itself when it is idle, and when anyone subscribes.
    if (message.center === last?.center && message.t === last.t) continue;
    last = message;
    // Of a complex coefficient, this prints the real part and then the imaginary one.
    console.log([message.t, ...unpackArray(message.coef).map((x) => x.toFixed(4))].join(" "));
  }
  socket.close();
  console.error(`no answer from ${endpoint}: still trying`);
}
