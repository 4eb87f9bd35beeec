// The process that measures what timers cost while little or nothing happens.

import { interval, now, sleep, Timer } from "../mod.ts";
import { serve } from "./protocol.ts";

export interface Crowd {
  cpuPerExpiration: number;
  threads: number;
  descriptors: number;
}

const entries = (path: string) =>
  Array.from(Deno.readDirSync(path), ({ name }) => name);

async function cpuDuring(milliseconds: number): Promise<number> {
  const before = now("process-cpu");
  await sleep(milliseconds);
  return Number(now("process-cpu") - before);
}

async function crowd(size: number): Promise<Crowd> {
  let expirations = 0;
  const tickers = Array.from({ length: size }, () => interval({ seconds: 1 }));
  tickers.forEach(async (ticker) => {
    for await (const _ of ticker) expirations++;
  });
  await sleep(2200);
  expirations = 0;
  const cpuPerExpiration = await cpuDuring(3000) / expirations;
  const threads = entries("/proc/self/task").length;
  const descriptors = entries("/proc/self/fd").length;
  for (const ticker of tickers) ticker.close();
  return { cpuPerExpiration, threads, descriptors };
}

async function bytesInUse(): Promise<number> {
  await sleep(100);
  Reflect.get(globalThis, "gc")();
  const fields = Array<"usize">(10).fill("usize");
  const libc = Deno.dlopen("", {
    mallinfo2: { parameters: [], result: { struct: fields } },
  });
  const { 4: mapped = 0n, 7: allocated = 0n } = new BigUint64Array(
    libc.symbols.mallinfo2().buffer,
  );
  libc.close();
  return Deno.memoryUsage().heapUsed + Number(mapped + allocated);
}

async function memory(size: number): Promise<number> {
  const before = await bytesInUse();
  const timers = Array.from({ length: size }, () => new Timer());
  for (const timer of timers) {
    timer.set({ value: { hours: 1 }, interval: { hours: 1 } });
  }
  return (await bytesInUse() - before) / timers.length;
}

/** The share of a core that a 1 ns timer costs when nobody reads it. */
async function unread(): Promise<number> {
  using timer = new Timer();
  timer.set({ value: 1n, interval: 1n });
  await timer.wait();
  await sleep(200);
  return await cpuDuring(2000) / 2e9;
}

function contextSwitches(): number {
  return entries("/proc/self/task")
    .map((id) => Deno.readTextFileSync(`/proc/self/task/${id}/status`))
    .filter((status) => /^Name:\s+(ktimer-reader|deno)$/m.test(status))
    .reduce(
      (sum, status) =>
        sum + Number(/^voluntary_ctxt_switches:\s+(\d+)/m.exec(status)?.[1]),
      0,
    );
}

/** Of the JavaScript and reader threads, beyond the one that ends the watch. */
async function wakeups(seconds: number): Promise<number> {
  using timer = new Timer();
  timer.set({ value: { hours: 1 } });
  timer.wait().catch(() => {});
  const during = async (milliseconds: number) => {
    const before = contextSwitches();
    // Not setTimeout, whose timer wheel wakes several times in a long wait.
    await sleep(milliseconds);
    return contextSwitches() - before;
  };
  // Deno wakes by itself a few times a minute, so take the quietest watch.
  const quietest = async (milliseconds: number) =>
    Math.min(
      await during(milliseconds),
      await during(milliseconds),
      await during(milliseconds),
    );
  return await quietest(seconds * 1000) - await quietest(20);
}

await serve({ crowd, memory, unread, wakeups });
