import {
  complaint,
  type Fields,
  readFlag,
  readSignal,
} from "../arguments/checks.ts";
import { type ClockInfo, readClock } from "../time/clock_table.ts";
import type { Clock } from "./clocks.ts";
import type { Duration } from "../time/duration.ts";
import type { Clocks } from "../time/mixups.ts";
import { AUTO_SPIN, type EntryOptions } from "../driver/entry.ts";
import { readLength } from "./times.ts";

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
   * throws that reason if the signal is already aborted. `null` means none.
   */
  signal?: AbortSignal | null;
  /**
   * Whether the process stays alive while the timer is both armed and awaited.
   * The default is `true`. On a CPU or alarm clock, a loop of sleeps whose deadlines
   * have already passed can keep the process alive even if this is `false`.
   */
  persistent?: boolean;
  /**
   * Wake this much earlier, and busy-wait to the deadline, holding the event loop
   * meanwhile. It is a margin on top of the up to 200 µs for which ktimer spins anyway,
   * so the default of 0 does not turn spinning off. It must be shorter than the
   * interval, and CPU clocks refuse it. `get()` and expirations do not show it.
   *
   * `"auto"` learns a margin that covers about nine wake-ups in ten. It spins
   * for about a quarter of the wait at most.
   */
  spin?: Duration | "auto";
}

/**
 * For `sleep`, `sleepUntil`, `timeoutSignal`, `deadlineSignal`, `interval` and `every`.
 *
 * @example
 * ```ts
 * import { sleep, type SlackOption } from "@ktimer/ktimer";
 *
 * const relaxed: SlackOption = { slack: { milliseconds: 5 } };
 * await Promise.all([sleep(1, relaxed), sleep(2, relaxed)]);
 * ```
 */
export interface SlackOption {
  /**
   * It may be this much late, so as to share a wake-up with others. It is never
   * early, and no grid moves. Together with `spin` it is a `TypeError`.
   */
  slack?: Duration;
}

type TimerKey = keyof TimerOptions;
type HelperKey = TimerKey | keyof SlackOption;

export const TIMER_OPTIONS: readonly TimerKey[] = [
  "clock",
  "signal",
  "persistent",
  "spin",
];

export const HELPER_OPTIONS: readonly HelperKey[] = [...TIMER_OPTIONS, "slack"];

function readMargin(
  value: unknown,
  clocks: Clocks,
  action: string,
  name: string,
): number {
  if (value === undefined) return 0;
  return Number(readLength(value, clocks, { action, name }));
}

export function readTimerOptions(
  fields: Fields<HelperKey>,
  clocks: Clocks,
  action: string,
  clock: ClockInfo = readClock(fields.clock, action),
): EntryOptions {
  const refuseSpin = (problem: string) =>
    new TypeError(complaint(action, `spin ${problem}`, fields.spin));
  if (typeof fields.spin === "string" && fields.spin !== "auto") {
    throw refuseSpin(
      'must be "auto" or a duration, such as { microseconds: 100 }',
    );
  }
  const spin = fields.spin === "auto"
    ? AUTO_SPIN
    : readMargin(fields.spin, clocks, action, "spin");
  const slack = readMargin(fields.slack, clocks, action, "slack");
  if (spin !== 0 && clock.countsCpu) {
    throw refuseSpin(
      `cannot be used on the ${clock.label} clock, ` +
        "since CPU time does not pass steadily (leave it out)",
    );
  }
  if (spin !== 0 && slack !== 0) {
    throw refuseSpin(
      "asks to be on time and slack allows lateness, so give only one",
    );
  }
  return {
    clock,
    signal: readSignal(fields.signal, action),
    persistent: readFlag(fields.persistent, action, "persistent") ?? true,
    spin,
    slack,
  };
}
