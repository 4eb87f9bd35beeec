// Refusing a time that is plainly of another kind than was asked for: a date for a
// duration, seconds for milliseconds, or a reading of another clock.
//
// The kinds can be told apart only while the date is far from 1970, which on a fake clock
// it may not be. So a check reads the clocks, but only once a constant has made the value
// suspect.

import { complaint, isFields } from "../arguments/checks.ts";
import { type ClockInfo, MONOTONIC, REALTIME } from "./clock_table.ts";
import { isDate, isZoned } from "./instant.ts";
import { MAX_NANOS, MICROSECOND, MILLISECOND, SECOND } from "./nanos.ts";

export interface Clocks {
  now(clock: ClockInfo): bigint;
}

/** An argument, in the words of a refusal. */
export interface Argument {
  readonly action: string;
  readonly name: string;
}

export interface DurationArgument extends Argument {
  /** What to do with an instant instead. */
  readonly forInstant?: string;
}

export interface InstantArgument extends Argument {
  /** Whether it places a grid, for which an instant near the clock's zero is a fair phase. */
  readonly isPhase?: boolean;
}

const DAY = 86_400n * SECOND;
const YEAR = 365n * DAY;
const START_OF_1990 = 7305n * DAY;
const LEAST_LIKE_A_DATE = START_OF_1990 - YEAR;
const COARSER_UNITS = [SECOND, MILLISECOND, MICROSECOND];
/** How many microseconds, and nanoseconds, make a millisecond. */
const FINER_UNITS = [1_000n, 1_000_000n];
/** The ids of Temporal's zones whose offset never changes. */
const FIXED_ZONE = /^([+-]|Etc\/|GMT|(UTC|UCT|Universal|Zulu|Greenwich)$)/;

function isWithinYear(nanos: bigint, other: bigint): boolean {
  return other - YEAR <= nanos && nanos <= other + YEAR;
}

/** `nanos` is what `given` was read as, here and below. */
export function checkIsDuration(
  nanos: bigint,
  given: unknown,
  clocks: Clocks,
  { action, name, forInstant = "subtract the present time" }: DurationArgument,
): void {
  if (nanos < LEAST_LIKE_A_DATE) return;
  const wall = clocks.now(REALTIME);
  if (wall < START_OF_1990 || !isWithinYear(nanos, wall)) return;
  const problem = `${name} must be a length of time, but looks like a date, ` +
    `and would last for decades (${forInstant})`;
  throw new RangeError(complaint(action, problem, given));
}

/** For wall time. A Temporal value names its unit, and is taken at its word. */
export function checkIsDate(
  nanos: bigint,
  given: unknown,
  clocks: Clocks,
  { action, name, isPhase }: InstantArgument,
): void {
  const isIn1970 = 0n < nanos && nanos < YEAR;
  if (!isIn1970 && nanos <= MAX_NANOS) return;
  if (typeof given !== "number" && !isDate(given)) return;
  const wall = clocks.now(REALTIME);
  if (wall < START_OF_1990) return;
  const refuse = (problem: string, cure: string) =>
    new RangeError(
      complaint(
        action,
        `${name} ${problem} (a date counts milliseconds since 1970; ${cure})`,
        given,
      ),
    );
  if (isIn1970) {
    throw refuse(
      "is a date in 1970, and looks like seconds, a duration or a performance.now() reading",
      "use seconds * 1000, Date.now() + milliseconds, or now() + nanoseconds" +
        (isPhase ? ", and for a phase use align with offset" : ""),
    );
  }
  // It would pass for a date that never comes.
  if (FINER_UNITS.some((unit) => isWithinYear(nanos / unit, wall))) {
    throw refuse("looks like microseconds or nanoseconds", "divide it");
  }
}

/** For a reading. A deadline that means "never" is not near any, and so is let through. */
export function checkIsOnClock(
  nanos: bigint,
  clock: ClockInfo,
  clocks: Clocks,
  { action, name, isPhase }: InstantArgument,
): void {
  const looksLikeDate = nanos >= LEAST_LIKE_A_DATE;
  if (looksLikeDate === clock.isSettable) return;
  if (!looksLikeDate && isPhase && nanos % SECOND === 0n) return;
  const [wall, uptime] = [clocks.now(REALTIME), clocks.now(MONOTONIC)];
  if (wall - uptime < START_OF_1990) return;
  const refuse = (problem: string) =>
    new RangeError(complaint(action, `${name} looks like ${problem}`, nanos));
  const isReading = looksLikeDate
    ? isWithinYear(nanos, wall)
    : uptime / 2n < nanos && nanos < uptime + YEAR;
  if (isReading) {
    const other = looksLikeDate ? REALTIME : MONOTONIC;
    throw refuse(
      `a reading of the ${other.label} clock, ` +
        `but this waits on the ${clock.label} clock ` +
        `(give the option clock: ${other.label}, or read now(${clock.label}))`,
    );
  }
  if (COARSER_UNITS.some((unit) => isWithinYear(nanos * unit, wall))) {
    throw refuse(
      "a date in a coarser unit, but a bigint counts nanoseconds " +
        `(give a Date, or read now(${clock.label}))`,
    );
  }
}

export function countsDays(period: unknown): boolean {
  return isFields(period) && Boolean(period["days"]);
}

/** For a period that counts days, which from a zoned start would be taken for the calendar's. */
export function checkHasFixedDays(start: unknown, action: string): void {
  if (!isZoned(start) || FIXED_ZONE.test(start.timeZoneId)) return;
  const problem = "a period's days are always 24 hours, so daylight saving " +
    "would move the ticks from their local time (write { hours: 24 } if that is meant; " +
    "to keep the local time, sleepUntil each day's own ZonedDateTime, as examples/daily_job.ts does)";
  throw new TypeError(complaint(action, problem, start));
}
