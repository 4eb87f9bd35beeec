// Other work for the thread that is being measured.

import { setImmediate } from "node:timers/promises";
import { runScriptIn } from "./processes.ts";

export const HOST = "127.0.0.1";
const CONNECTIONS = 16;

export function busy(milliseconds: number): void {
  const end = performance.now() + milliseconds;
  while (performance.now() < end);
}

export function serve(milliseconds: number): Deno.HttpServer<Deno.NetAddr> {
  return Deno.serve({ hostname: HOST, port: 0, onListen() {} }, () => {
    busy(milliseconds);
    return new Response("ok");
  });
}

export async function workInChunks(
  milliseconds: number,
  stop: AbortSignal,
): Promise<void> {
  while (!stop.aborted) await setImmediate(busy(milliseconds));
}

/** Answers requests of 200 µs from another process, without a break, for 3.5 s. */
export async function serveSaturated(): Promise<void> {
  await using server = serve(0.2);
  const { port } = server.addr;
  await runScriptIn("", "neighbours", "client", port, CONNECTIONS, 3500);
}
