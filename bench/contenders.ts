// Each calls `body` on every tick until it returns false.

import driftless from "npm:driftless@2.0.3";
import NanoTimer from "npm:nanotimer@0.3.15";
import { setTimeout as timeoutPromise } from "node:timers/promises";
import { now, Timer } from "../mod.ts";

/** `count` comes from those that say, or catch up with, how many periods passed. */
type Body = (count?: number) => boolean;
type Contender = (start: bigint, period: bigint, body: Body) => unknown;

function armed(timer: Timer, start: bigint, period: bigint): Timer {
  timer.set({ value: start + period, interval: period }, { absolute: true });
  return timer;
}

async function iterate(timer: Timer, body: Body): Promise<void> {
  for await (const { count } of timer) if (!body(count)) break;
  timer.close();
}

function spinning(microseconds: number): Contender {
  return (start, period, body) =>
    iterate(armed(new Timer({ spin: { microseconds } }), start, period), body);
}

function millisecondsToGrid(start: bigint, period: bigint): number {
  return Number(period - (now() - start) % period) / 1e6;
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

function counting(body: Body): () => boolean {
  let count = 0;
  return () => body(++count);
}

export const CONTENDERS: Record<string, Contender> = {
  "ktimer async": (start, period, body) =>
    iterate(armed(new Timer(), start, period), body),

  "ktimer waitSync": (start, period, body) => {
    using timer = armed(new Timer(), start, period);
    while (body(timer.waitSync()?.count));
  },

  "ktimer spin 100 µs": spinning(100),

  "ktimer spin 300 µs": spinning(300),

  "setInterval": (_, period, body) =>
    untilDone(body, (tick) => {
      const id = setInterval(tick, Number(period) / 1e6);
      return () => clearInterval(id);
    }),

  "setTimeout": (start, period, body) =>
    new Promise<void>((resolve) => {
      const aim = () => setTimeout(tick, millisecondsToGrid(start, period));
      const tick = (): unknown => body() ? aim() : resolve();
      aim();
    }),

  "timers/promises": async (start, period, body) => {
    do await timeoutPromise(millisecondsToGrid(start, period)); while (body());
  },

  "driftless": (_, period, body) =>
    untilDone(body, (tick) => {
      const id = driftless.setDriftlessInterval(tick, Number(period) / 1e6);
      return () => driftless.clearDriftless(id);
    }),

  "nanotimer": (_, period, body) =>
    untilDone(counting(body), (tick) => {
      const timer = new NanoTimer();
      timer.setInterval(tick, "", `${period}n`);
      return () => timer.clearInterval();
    }),
};
