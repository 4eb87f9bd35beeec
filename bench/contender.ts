// The process of one contender: each calls `body` on every tick until it says stop.

import type { IntervalOptions } from "../mod.ts";
import type { Run } from "./lateness.ts";
import { answer } from "./processes.ts";
import { loopOnAtomics, loopOnTimeout, type Rival } from "./rivals.ts";
import { ktimer } from "./subject.ts";

const { interval, load, now, sleepUntil, Timer, tuneThread } = ktimer;

/** `count` comes from those that say how many periods passed. */
type Body = (count?: number) => boolean;
type Loop = (start: bigint, period: bigint, body: Body) => unknown;

function iterating(options?: IntervalOptions): Loop {
  return async (start, period, body) => {
    const ticker = interval(period, { ...options, start: start + period });
    // Its count would leave out any point that passed while it was being made.
    let passed;
    for await (const { count, scheduled } of ticker) {
      passed ??= Number((scheduled - start) / period) - count;
      if (!body(passed + count)) break;
    }
  };
}

function periodicTimer(start: bigint, period: bigint) {
  const timer = new Timer();
  timer.set({ value: start + period, interval: period }, { absolute: true });
  return timer;
}

function nextPoint(start: bigint, period: bigint): bigint {
  const time = now();
  return time + period - (time - start) % period;
}

/** A rival keeps time by `performance.now()`, so this finds that clock's zero. */
function onOwnClock(rival: Rival): Loop {
  // Each estimate is a little too soon, so even the best cannot make a tick early.
  const zero = Math.max(
    ...Array.from(
      { length: 20 },
      () => Number(now()) / 1e6 - performance.now(),
    ),
  );
  return (start, period, body) =>
    rival(Number(start) / 1e6 - zero, Number(period) / 1e6, body);
}

/** Each prepares before the clock starts, and returns its loop. */
const CONTENDERS: Record<string, () => Loop> = {
  async: iterating,
  spin: () => iterating({ spin: { microseconds: 100 } }),
  auto: () => iterating({ spin: "auto" }),

  // A Timer never tunes its thread.
  reader: () => async (start, period, body) => {
    using timer = periodicTimer(start, period);
    for await (const { count } of timer) if (!body(count)) break;
  },

  priority() {
    tuneThread({ priority: 50 });
    return iterating();
  },

  sleep: () => async (start, period, body) => {
    do await sleepUntil(nextPoint(start, period)); while (body());
  },

  waitSync: () => (start, period, body) => {
    using timer = periodicTimer(start, period);
    while (body(timer.waitSync()?.count));
  },

  setTimeout: () => onOwnClock(loopOnTimeout),
  "Atomics.wait": () => onOwnClock(loopOnAtomics),

  setInterval: () => (_, period, body) =>
    new Promise<void>((resolve) => {
      const id = setInterval(() => {
        if (body()) return;
        clearInterval(id);
        resolve();
      }, Number(period) / 1e6);
    }),
};

async function ticks(
  name = "",
  period = "",
  duration = "",
  warmUp = "",
): Promise<Run> {
  load();
  const loop = CONTENDERS[name]?.();
  const run: Run = { elapsed: [], counts: [], cpu: 0 };
  const end = Number(warmUp) + Number(duration);
  let warmAt = Number(warmUp) || Infinity;
  let cpuBefore = now("process-cpu");
  const start = now();
  await loop?.(start, BigInt(period), (count) => {
    const elapsed = Number(now() - start);
    run.elapsed.push(elapsed);
    if (count !== undefined) run.counts.push(count);
    if (elapsed < warmAt) return elapsed < end;
    [warmAt, cpuBefore] = [Infinity, now("process-cpu")];
    run.warmUpTicks = run.elapsed.length;
    return true;
  });
  run.cpu = Number(now("process-cpu") - cpuBefore);
  return run;
}

await answer({ ticks });
