// The process that measures what waits on CPU clocks cost while nothing is due.

import { setTimeout as delay } from "node:timers/promises";
import type { Clock } from "../mod.ts";
import { answer } from "./processes.ts";
import { ktimer } from "./subject.ts";

const { interval, load, now, processCpuClock, sleep, timeoutSignal } = ktimer;

/** In milliseconds, as are the arguments below. */
const [WARM_UP, LENGTH] = [500, 1500];
const FAR = { hours: 1 };

/** In nanoseconds. */
export interface Usage {
  elapsed: number;
  thread: number;
  process: number;
}

/** Returns a reader of what has been used since this call. */
function watchUsage(): () => Usage {
  const since = (clock: Clock) => {
    const before = now(clock);
    return () => Number(now(clock) - before);
  };
  const elapsed = since("monotonic");
  const [thread, process] = [since("thread-cpu"), since("process-cpu")];
  return () => ({ elapsed: elapsed(), thread: thread(), process: process() });
}

async function usageWhileIdle(length: number): Promise<Usage> {
  await delay(WARM_UP);
  const usage = watchUsage();
  await delay(length);
  return usage();
}

export interface Budget extends Usage {
  hasAborted: boolean;
}

/** Idles until a budget of thread CPU time runs out, or for `longest`. 0 sets none. */
async function budget(size = "", longest = ""): Promise<Budget> {
  // The cost of a thread's first timer is no part of this.
  await sleep(WARM_UP);
  const signal = Number(size) > 0
    ? timeoutSignal(Number(size), { clock: "thread-cpu" })
    : new AbortController().signal;
  // Before the measure, since listening to a signal costs CPU time of its own.
  const idling = delay(Number(longest), false, { signal }).catch(() => true);
  const usage = watchUsage();
  const hasAborted = await idling;
  return { ...usage(), hasAborted };
}

function ownClock(timeouts = ""): Promise<Usage> {
  load();
  for (let left = Number(timeouts); left > 0; left--) {
    timeoutSignal(FAR, { clock: "process-cpu" });
  }
  return usageWhileIdle(2 * LENGTH);
}

function sleepOnChild(pid: string): void {
  sleep(FAR, { clock: processCpuClock(Number(pid)), persistent: false });
}

function sleeps(size = "", pid = ""): Promise<Usage> {
  for (let left = Number(size); left > 0; left--) sleepOnChild(pid);
  return usageWhileIdle(LENGTH);
}

/** The process's CPU time for each tick at 1 kHz, beside a wait on each of these. */
async function tick(...pids: string[]): Promise<number> {
  pids.forEach(sleepOnChild);
  let [ticks, usage] = [0, watchUsage()];
  for await (const { count } of interval(1)) {
    if (ticks === 0 && count < WARM_UP) continue;
    if (ticks++ === 0) usage = watchUsage();
    else if (count >= WARM_UP + LENGTH) break;
  }
  return usage().process / (ticks - 1);
}

await answer({ budget, ownClock, sleeps, tick });
