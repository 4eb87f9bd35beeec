// The process that measures timers beside other work on the same thread.

import { answer, median, runScriptIn } from "./processes.ts";
import { ktimer } from "./subject.ts";

const { every, sleep, tuneThread } = ktimer;

const HOST = "127.0.0.1";
const CONNECTIONS = 16;

function busy(milliseconds: number): void {
  const end = performance.now() + milliseconds;
  while (performance.now() < end);
}

function serve(milliseconds: number): Deno.HttpServer<Deno.NetAddr> {
  return Deno.serve({ hostname: HOST, port: 0, onListen() {} }, () => {
    busy(milliseconds);
    return new Response("ok");
  });
}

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
  async immediate(stop) {
    const { setImmediate } = await import("node:timers/promises");
    while (!stop.aborted) await setImmediate(busy(2));
  },

  async channel(stop) {
    const { port1, port2 } = new MessageChannel();
    port2.onmessage = () => port2.postMessage(null);
    while (!stop.aborted) {
      port1.postMessage(busy(0.2));
      await new Promise((resolve) => port1.onmessage = resolve);
    }
    port1.close();
  },

  async serve() {
    await using server = serve(0.2);
    await runScriptIn(
      "",
      "neighbours",
      "client",
      server.addr.port,
      CONNECTIONS,
      3500,
    );
  },
};

/** The median lateness of a wait, in nanoseconds. */
async function beside(
  source = "",
  name = "",
  delay = "",
  isTuned = "",
): Promise<number> {
  if (isTuned && source === "ktimer") tuneThread();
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

/** The median time of a request, beside so many loops. The last two are milliseconds. */
async function requests(
  source = "",
  from = "",
  loops = "",
  period = "",
  body = "",
): Promise<number> {
  await using server = serve(0);
  using running = new DisposableStack();
  const work = () => Number(body) > 0 && busy(Number(body));
  for (let index = 0; index < Number(loops); index++) {
    if (source === "ktimer") running.use(every(Number(period), work));
    else running.adopt(setInterval(work, Number(period)), clearInterval);
  }
  const { port } = server.addr;
  if (from === "outside") {
    return await runScriptIn("", "neighbours", "client", port, 1, 2000, 3);
  }
  const times = [];
  for (let round = 0; round < 200; round++) {
    const start = performance.now();
    await (await fetch(`http://${HOST}:${port}`)).text();
    times.push((performance.now() - start) * 1e6);
    await new Promise((resolve) => setTimeout(resolve, 3));
  }
  return median(times);
}

await answer({ beside, client, requests });
