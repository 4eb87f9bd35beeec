import { complaint, isFields, tagOf } from "../arguments/checks.ts";
import { type ClockInfo, readClock, REALTIME } from "./clock_table.ts";
import { isPair, readPair, type Timespec } from "./duration.ts";
import { ceiling, MILLISECOND, scale } from "./nanos.ts";
import type * as Temporal from "./temporal.ts";

/**
 * A point on a timer's clock: a bigint of nanoseconds, as from {@linkcode now},
 * or a {@linkcode Timespec}.
 *
 * A `Date`, a Temporal value or a number (epoch milliseconds) is wall time. It
 * is valid on `"realtime"` and `"realtime-alarm"`, and a `TypeError` on every
 * other clock.
 *
 * These likely mistakes are a `RangeError`, while the wall clock shows 1990 or later:
 *
 * - A number or a `Date` in 1970, after its first instant. That is where seconds, a
 *   duration and `performance.now()` would lie. Zero and earlier are simply past.
 * - A number or a `Date` that reads as the date in microseconds or nanoseconds.
 * - A bigint that reads as the date, on a clock that counts from boot, or the reverse.
 * - A bigint that reads as the date in seconds, milliseconds or microseconds.
 *
 * For `sleepUntil` and `deadlineSignal`, `Infinity` and a date beyond the kernel's range
 * (the year 2262) never come, and `-Infinity` has passed.
 *
 * Do not pass `process.hrtime.bigint()`, which in Deno counts from another zero.
 *
 * @example
 * ```ts
 * import { type Instant, Timer } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * const soon: Instant = new Date(Date.now() + 5);
 * using timer = new Timer({ clock: "realtime" });
 * timer.set({ value: soon }, { absolute: true });
 * const { scheduled } = await timer.wait();
 * assert.equal(scheduled, BigInt(soon.getTime()) * 1_000_000n);
 * ```
 */
export type Instant =
  | bigint
  | Timespec
  | number
  | Date
  | Temporal.Instant
  | Temporal.ZonedDateTime;

type WallTime = number | Date | Temporal.Instant | Temporal.ZonedDateTime;

/** Unlike `instanceof`, this holds when a library has replaced the global class. */
export function isDate(value: unknown): value is Date {
  return typeof value === "object" && (value instanceof Date ||
    Object.prototype.toString.call(value) === "[object Date]");
}

export function isWallTime(value: unknown): value is WallTime {
  if (typeof value === "number" || isDate(value)) return true;
  return isZoned(value) ||
    (isFields(value) && tagOf(value) === "Temporal.Instant");
}

export function isZoned(value: unknown): value is Temporal.ZonedDateTime {
  return isFields(value) && tagOf(value) === "Temporal.ZonedDateTime";
}

/** The clock that was asked for, or else the one that shows this instant. */
export function clockFor(
  instant: unknown,
  given: unknown,
  action: string,
): ClockInfo {
  const picksWall = given === undefined && isWallTime(instant);
  return picksWall ? REALTIME : readClock(given, action);
}

const ENDLESS = { allowsNegative: false, allowsEndless: true };

/** The result is not range-checked: it is negative before the clock's zero. */
export function readInstant(
  value: unknown,
  clock: ClockInfo,
  action: string,
  name: string,
): bigint {
  if (typeof value === "bigint") return value;
  if (isWallTime(value)) {
    if (clock.showsWallTime) return epochNanos(value, action, name);
    const problem = `${name} is wall time, which the ${clock.label} clock ` +
      'does not show (use the "realtime" clock, or a bigint from now(clock))';
    throw new TypeError(complaint(action, problem, value));
  }
  if (isPair(value)) return readPair(value, "nsec", action, name, ENDLESS);
  const problem = `${name} must be an instant: a bigint from now(clock), ` +
    "{ sec, nsec }, a Date, epoch milliseconds or a Temporal.Instant";
  throw new TypeError(complaint(action, problem, value));
}

function epochNanos(value: WallTime, action: string, name: string): bigint {
  if (typeof value !== "number" && !isDate(value)) {
    return value.epochNanoseconds;
  }
  const milliseconds = Number(value);
  if (!Number.isFinite(milliseconds)) {
    const problem = `${name} must be a valid, finite time`;
    throw new RangeError(complaint(action, problem, value));
  }
  return ceiling(scale(milliseconds, MILLISECOND));
}
