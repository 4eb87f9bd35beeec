import { complaint, isFields, tagOf } from "../arguments/checks.ts";
import {
  type ClockInfo,
  MONOTONIC,
  readClock,
  REALTIME,
} from "./clock_table.ts";
import { readPair, type Timespec } from "./duration.ts";
import { ceiling, MILLISECOND, scale, SECOND } from "./nanos.ts";
import type * as Temporal from "./temporal.ts";

/**
 * A point on a timer's clock: a bigint of nanoseconds, as from {@linkcode now},
 * or a {@linkcode Timespec}.
 *
 * A `Date`, a Temporal value or a number (epoch milliseconds) is wall time. It
 * is valid on `"realtime"` and `"realtime-alarm"`, and a `TypeError` on every
 * other clock.
 *
 * `sleepUntil`, `deadlineSignal` and `start` refuse likely mistakes with a `RangeError`:
 *
 * - A bigint that reads as the date, on a clock that counts from boot, or the reverse.
 * - A number between `performance.now()` and a year later, or a date in seconds from
 *   1990 on. As milliseconds, both would lie in 1970.
 * - For `start`, also a smaller number that has a fraction. `start: 0` is a date.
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
function isDate(value: unknown): value is Date {
  return typeof value === "object" && (value instanceof Date ||
    Object.prototype.toString.call(value) === "[object Date]");
}

export function isWallTime(value: unknown): value is WallTime {
  if (typeof value === "number" || isDate(value)) return true;
  const tag = isFields(value) && tagOf(value);
  return tag === "Temporal.Instant" || tag === "Temporal.ZonedDateTime";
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

const YEAR = 365n * 86_400n * SECOND;
/** Dates from 1990 to 2969 in seconds, which as milliseconds all lie in 1970. */
const LEAST_SECONDS = Number(20n * YEAR / SECOND);
const GREATEST_SECONDS = Number(YEAR / MILLISECOND);

/**
 * Refuses what is far more likely a `performance.now()` reading, or a date in
 * seconds, than a date in 1970. `wallTime` is asked only then, since a fake clock
 * may well show 1970.
 *
 * A past reading is due at once either way, but would misplace a grid. Where
 * the value `placesGrid`, one is known by its fraction: `start: 0` is a fair request.
 */
export function checkIsDate(
  value: unknown,
  wallTime: () => bigint,
  action: string,
  name: string,
  placesGrid: boolean,
): void {
  if (typeof value !== "number") return;
  const ahead = value - performance.now();
  const mayBeReading = ahead > 0
    ? ahead < YEAR / MILLISECOND
    : placesGrid && value % 1 > 0;
  const mayBeSeconds = value < GREATEST_SECONDS && value > LEAST_SECONDS;
  if (!mayBeReading && !mayBeSeconds) return;
  if (wallTime() - BigInt(Math.ceil(value)) * MILLISECOND < 20n * YEAR) return;
  const problem = `${name} is a date decades past, and looks like a ` +
    "performance.now() reading or like seconds " +
    "(a number is milliseconds since 1970; " +
    "use Date.now() + milliseconds, or now() + nanoseconds)";
  throw new RangeError(complaint(action, problem, value));
}

/**
 * Refuses an instant that is plainly a reading of the other kind of clock: of the date
 * on one that counts from boot, or the reverse. A deadline that means "never" is not
 * near any reading. Where the instant `placesGrid`, whole seconds are a fair phase.
 */
export function checkIsOnClock(
  instant: bigint,
  clock: ClockInfo,
  now: (clock: ClockInfo) => bigint,
  action: string,
  name: string,
  placesGrid: boolean,
): void {
  const looksLikeDate = instant > 20n * YEAR;
  if (looksLikeDate === clock.isSettable) return;
  const [wall, uptime] = [now(REALTIME), now(MONOTONIC)];
  // The two kinds cannot be told apart while the date is near 1970.
  if (wall - uptime < 20n * YEAR) return;
  const isReading = looksLikeDate
    ? wall - YEAR < instant && instant < wall + YEAR
    : uptime / 2n < instant && instant < uptime + YEAR &&
      !(placesGrid && instant % SECOND === 0n);
  if (!isReading) return;
  const other = looksLikeDate ? REALTIME : MONOTONIC;
  const problem = `${name} looks like a reading of the ${other.label} clock, ` +
    `but this waits on the ${clock.label} clock ` +
    `(give the option clock: ${other.label}, or read now(${clock.label}))`;
  throw new RangeError(complaint(action, problem, instant));
}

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
  if (isFields(value) && ("sec" in value || "nsec" in value)) {
    return readPair(value, "nsec", action, name);
  }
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
