// The world of a generated program that runs as a process, in Deno or in Node.

import { stat } from "node:fs/promises";
import { connect, createServer } from "node:net";

export const realWorld = {
  now: () => performance.now(),

  work(milliseconds) {
    for (
      const end = performance.now() + milliseconds;
      performance.now() < end;
    );
  },

  setTimeout(callback, delay, isPersistent = true) {
    const timeout = setTimeout(callback, Math.max(1, delay));
    if (!isPersistent) timeout.unref();
    return () => clearTimeout(timeout);
  },

  io: () => stat("."),

  exchangeMessages(step) {
    const { port1, port2 } = new MessageChannel();
    // Node takes up to a thousand messages in one turn, so post each from a new one.
    const post = () => setImmediate(() => port2.postMessage(null));
    port1.onmessage = () => {
      step();
      post();
    };
    post();
    return () => [port1, port2].forEach((port) => port.close());
  },

  serveRequests(step) {
    let isRunning = true;
    const server = createServer((socket) => {
      server.close();
      socket.on("data", () => {
        step();
        socket.write("reply");
      });
    }).listen(0, "127.0.0.1", () => {
      const client = connect(server.address().port, "127.0.0.1");
      const ask = () => isRunning ? client.write("request") : client.end();
      client.on("connect", ask).on("data", ask);
    });
    return () => isRunning = false;
  },
};
