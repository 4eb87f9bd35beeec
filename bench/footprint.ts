// The process that measures what timers cost in CPU time and memory.

import timers from "node:timers/promises";
import { answer } from "./processes.ts";
import { ktimer } from "./subject.ts";

const { every, interval, load, now, sleep, timeoutSignal, Timer } = ktimer;

export interface SleepCost {
  cpu: number;
  bytes: number;
}

const entries = (path: string) =>
  Array.from(Deno.readDirSync(path), ({ name }) => name);

async function cpuDuring(milliseconds: number): Promise<number> {
  const before = now("process-cpu");
  await sleep(milliseconds);
  return Number(now("process-cpu") - before);
}

const LOOPS: Record<string, (period: number, body: () => void) => unknown> = {
  setInterval: (period, body) => setInterval(body, period),
  every: (period, body) => every(period, body),
  async "timers/promises"(period, body) {
    for await (const _ of timers.setInterval(period)) body();
  },
  async interval(period, body) {
    for await (const _ of interval(period)) body();
  },
};

/** CPU time for each call, with so many empty loops that the thread has no rest. */
async function saturated(name = "", size = "", period = ""): Promise<number> {
  let calls = 0;
  for (let index = 0; index < Number(size); index++) {
    LOOPS[name]?.(Number(period), () => void calls++);
  }
  await timers.setTimeout(1000);
  const [callsBefore, before] = [calls, now("process-cpu")];
  await timers.setTimeout(2000);
  // The loops would go on for ever.
  setTimeout(() => Deno.exit());
  return Number(now("process-cpu") - before) / (calls - callsBefore);
}

/** CPU time for each tick of one loop, while so many timeouts with slack are pending. */
async function pending(size = ""): Promise<number> {
  for (let index = 0; index < Number(size); index++) {
    timeoutSignal(30_000 + index / 5, { slack: 5000 });
  }
  let [ticks, before] = [0, 0n];
  for await (const { count } of interval(2)) {
    await sleep(0.2);
    // The collector is still busy with those timeouts at first.
    if (count < 250) [ticks, before] = [0, now("process-cpu")];
    else ticks++;
    if (count >= 1000) break;
  }
  return Number(now("process-cpu") - before) / ticks;
}

function bytesInUse(): number {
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

async function memory(size = ""): Promise<number> {
  await sleep(100);
  const before = bytesInUse();
  const timers = Array.from({ length: Number(size) }, () => new Timer());
  for (const timer of timers) {
    timer.set({ value: { hours: 1 }, interval: { hours: 1 } });
  }
  await sleep(100);
  return (bytesInUse() - before) / timers.length;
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
async function wakeups(seconds = ""): Promise<number> {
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
  return await quietest(Number(seconds) * 1000) - await quietest(50);
}

function churn(): number {
  const rounds = 300_000;
  load();
  const before = now("process-cpu");
  for (let round = 0; round < rounds; round++) {
    const timer = new Timer();
    timer.set({ value: 1000 });
    timer.close();
  }
  return Number(now("process-cpu") - before) / rounds;
}

/** What making the first fast ticker takes, beyond a slow one. */
async function firstFastTicker(): Promise<number> {
  const timeToMake = (period: number) => {
    const before = now();
    interval(period).close();
    return Number(now() - before);
  };
  await sleep(1);
  timeToMake(1000);
  return timeToMake(1) - timeToMake(1000);
}

const WAITS: Record<string, (delay: number) => Promise<unknown>> = {
  setTimeout: (delay) => new Promise((resolve) => setTimeout(resolve, delay)),
  sleep: (delay) => sleep(delay),
  slack: (delay) => sleep(delay, { slack: 1 }),
};

/** For each of so many waits, of a second plus a share of `spread` milliseconds. */
async function sleeps(name = "", size = "", spread = ""): Promise<SleepCost> {
  const [count, range, wait = sleep] = [
    Number(size),
    Number(spread),
    WAITS[name],
  ];
  const { promise, resolve } = Promise.withResolvers<void>();
  let left = count;
  const done = () => --left === 0 && resolve();
  load();
  const empty = bytesInUse();
  let cpu = -now("process-cpu");
  for (let index = 0; index < count; index++) {
    // A prime stride, so that they come in no order.
    wait(1000 + index * 7919 % (range + 1)).then(done);
  }
  cpu += now("process-cpu");
  const bytes = (bytesInUse() - empty) / count;
  cpu -= now("process-cpu");
  await promise;
  return { cpu: Number(cpu + now("process-cpu")) / count, bytes };
}

await answer({
  churn,
  firstFastTicker,
  memory,
  pending,
  saturated,
  sleeps,
  unread,
  wakeups,
});
