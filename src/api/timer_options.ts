import {
  complaint,
  type Fields,
  readFlag,
  readSignal,
} from "../errors/arguments.ts";
import { type ClockInfo, readClock } from "../time/clock_table.ts";
import type { Clock } from "./clocks.ts";
import { type Duration, readDuration } from "../time/duration.ts";
import type { EngineOptions } from "../core/engine.ts";

/**
 * Options for {@linkcode Timer} and for the helpers built on it.
 *
 * @example
 * ```ts
 * import { sleep, type TimerOptions } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * const options: TimerOptions = { signal: AbortSignal.abort("stop") };
 * await assert.rejects(sleep(1000, options), (reason) => reason === "stop");
 * ```
 */
export interface TimerOptions {
  /** The default is `"monotonic"`. */
  clock?: Clock;
  /**
   * Closes the timer; waits and loops reject with `signal.reason`. A constructor
   * throws that reason if the signal is already aborted.
   */
  signal?: AbortSignal;
  /**
   * Whether the process stays alive while the timer is both armed and awaited.
   * The default is `true`.
   */
  persistent?: boolean;
  /**
   * Wake this much early and busy-wait to the deadline, holding the event loop
   * meanwhile. It must be shorter than the interval, and CPU clocks refuse it.
   * `get()` and expirations do not show it. The default is 0.
   */
  spin?: Duration;
}

export const TIMER_OPTIONS: readonly string[] = [
  "clock",
  "signal",
  "persistent",
  "spin",
];

export function readTimerOptions(
  fields: Fields,
  action: string,
  clock: ClockInfo = readClock(fields.clock, action),
): EngineOptions {
  const spin = fields.spin === undefined
    ? 0n
    : readDuration(fields.spin, action, "spin");
  if (spin !== 0n && clock.countsCpu) {
    const problem = `spin cannot be used on the ${clock.label} clock, ` +
      "since CPU time does not pass steadily (leave it out)";
    throw new TypeError(complaint(action, problem, fields.spin));
  }
  return {
    clock,
    signal: readSignal(fields.signal, action),
    persistent: readFlag(fields.persistent, action, "persistent") ?? true,
    spin,
  };
}
