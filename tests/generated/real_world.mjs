// The world of a generated program that runs as a process, in Deno or in Node.

import { spawn } from "node:child_process";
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

  /** Returns its pid. It does not hold this process, and ends soon after it. */
  startBusyChild() {
    const script = "while kill -0 $PPID; do :; done";
    const child = spawn("sh", ["-c", script], { stdio: "ignore" });
    child.unref();
    return child.pid;
  },

  /** Keeps this thread's CPU clock moving, and returns a function that stops that. */
  stayBusy() {
    const interval = setInterval(() => this.work(2), 1);
    return () => clearInterval(interval);
  },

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
