// The process of one contender: each calls `body` on every tick until it says stop.

import type { IntervalOptions } from "../mod.ts";
import type { Run } from "./lateness.ts";
import { answer } from "./processes.ts";
import { ktimer } from "./subject.ts";

const { interval, load, now, sleepUntil, Timer, tuneThread } = ktimer;

/** `count` comes from those that say, or catch up with, how many periods passed. */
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

function nextPoint(start: bigint, period: bigint): bigint {
  const time = now();
  return time + period - (time - start) % period;
}

/** For callback timers: `begin` starts one, and returns how to stop it. */
function untilDone(
  body: () => boolean,
  begin: (tick: () => void) => () => void,
): Promise<void> {
  return new Promise((resolve) => {
    const stop = begin(() => {
      if (body()) return;
      stop();
      resolve();
    });
  });
}

/** Each prepares before the clock starts, and returns its loop. */
const CONTENDERS: Record<string, () => Loop | Promise<Loop>> = {
  async: iterating,
  spin: () => iterating({ spin: { microseconds: 100 } }),
  auto: () => iterating({ spin: "auto" }),

  tuned() {
    tuneThread();
    return iterating();
  },

  priority() {
    tuneThread({ priority: 50 });
    return iterating();
  },

  sleep: () => async (start, period, body) => {
    do await sleepUntil(nextPoint(start, period)); while (body());
  },

  waitSync: () => (start, period, body) => {
    using timer = new Timer();
    timer.set({ value: start + period, interval: period }, { absolute: true });
    while (body(timer.waitSync()?.count));
  },

  setInterval: () => (_, period, body) =>
    untilDone(body, (tick) => {
      const id = setInterval(tick, Number(period) / 1e6);
      return () => clearInterval(id);
    }),

  setTimeout: () => (start, period, body) =>
    new Promise<void>((resolve) => {
      let due = start;
      const aim = () => {
        const next = nextPoint(start, period);
        // It can fire early, and must not aim at the same point again.
        due = next > due ? next : due + period;
        setTimeout(tick, Math.max(0, Number(due - now()) / 1e6));
      };
      const tick = (): unknown => body() ? aim() : resolve();
      aim();
    }),

  async nanotimer() {
    const { default: NanoTimer } = await import("npm:nanotimer@0.3.15");
    let count = 0;
    return (_, period, body) =>
      untilDone(() => body(++count), (tick) => {
        const timer = new NanoTimer();
        timer.setInterval(tick, "", `${period}n`);
        return () => timer.clearInterval();
      });
  },
};

async function ticks(name = "", period = "", duration = ""): Promise<Run> {
  load();
  const loop = await CONTENDERS[name]?.();
  const run: Run = { elapsed: [], counts: [], cpu: 0 };
  const end = Number(duration);
  let isRunning = true;
  const cpuBefore = now("process-cpu");
  const start = now();
  await loop?.(start, BigInt(period), (count) => {
    const elapsed = Number(now() - start);
    // Some contenders call once more after they have been stopped.
    if (!isRunning) return false;
    run.elapsed.push(elapsed);
    if (count !== undefined) run.counts.push(count);
    return isRunning = elapsed < end;
  });
  run.cpu = Number(now("process-cpu") - cpuBefore);
  return run;
}

await answer({ ticks });
