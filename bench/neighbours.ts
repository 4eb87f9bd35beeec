// The process that measures timers beside other work on the same thread.

import { answer, median, runScriptIn } from "./processes.ts";
import { ktimer } from "./subject.ts";
import {
  busy,
  HOST,
  serve,
  serveSaturated,
  workInChunks,
} from "./surroundings.ts";

const { every, sleep } = ktimer;

/** Requests one after another, on each connection; gives the median time of one. */
async function client(
  port = "",
  connections = "",
  duration = "",
  pause = "",
): Promise<number> {
  const request = new TextEncoder().encode("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
  const end = performance.now() + Number(duration);
  const times: number[] = [];
  await Promise.all(Array.from({ length: Number(connections) }, async () => {
    using socket = await Deno.connect({ hostname: HOST, port: Number(port) });
    const buffer = new Uint8Array(1024);
    for (let start; (start = performance.now()) < end;) {
      await socket.write(request);
      await socket.read(buffer);
      times.push((performance.now() - start) * 1e6);
      if (pause) await sleep(Number(pause) * (1 + Math.random()));
    }
  }));
  return median(times);
}

/** Each runs until `stop` aborts. */
const NEIGHBOURS: Record<string, (stop: AbortSignal) => Promise<unknown>> = {
  immediate: (stop) => workInChunks(2, stop),

  async channel(stop) {
    const { port1, port2 } = new MessageChannel();
    port2.onmessage = () => port2.postMessage(null);
    while (!stop.aborted) {
      port1.postMessage(busy(0.2));
      await new Promise((resolve) => port1.onmessage = resolve);
    }
    port1.close();
  },

  serve: serveSaturated,
};

/** The median lateness of a wait, in nanoseconds. */
async function beside(
  source = "",
  name = "",
  delay = "",
): Promise<number> {
  const timeout = (time: number) =>
    new Promise((resolve) => setTimeout(resolve, time));
  const wait = source === "ktimer" ? sleep : timeout;
  const stop = new AbortController();
  const neighbour = NEIGHBOURS[name]?.(stop.signal);
  await timeout(500);
  const lateness = [];
  for (const end = performance.now() + 2500; performance.now() < end;) {
    // One length alone would lock onto the neighbour's own rhythm.
    const milliseconds = Number(delay) + Math.floor(5 * Math.random()) - 2;
    const start = performance.now();
    await wait(milliseconds);
    lateness.push((performance.now() - start - milliseconds) * 1e6);
  }
  stop.abort();
  await neighbour;
  return median(lateness);
}

/** The median time of a request, beside so many loops. Its times are milliseconds. */
async function requests(
  source = "",
  loops = "",
  period = "",
  body = "",
  isBurst = "",
): Promise<number> {
  const missed = isBurst ? "burst" : "coalesce";
  await using server = serve(0);
  using running = new DisposableStack();
  const work = () => Number(body) > 0 && busy(Number(body));
  for (let index = 0; index < Number(loops); index++) {
    if (source !== "ktimer") {
      running.adopt(setInterval(work, Number(period)), clearInterval);
    } else running.use(every(Number(period), work, { missed }));
  }
  const { port } = server.addr;
  return await runScriptIn("", "neighbours", "client", port, 1, 2000, 3);
}

await answer({ beside, client, requests });
