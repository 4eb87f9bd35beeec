// Reading the times that callers pass. Every function of the API reads them here, so that
// all make the same checks for a mix-up.

import { complaint } from "../arguments/checks.ts";
import type { ClockInfo } from "../time/clock_table.ts";
import {
  checkRange,
  isPair,
  readDelay,
  readDuration,
} from "../time/duration.ts";
import { isWallTime, readInstant } from "../time/instant.ts";
import {
  checkIsDate,
  checkIsDuration,
  checkIsOnClock,
  type Clocks,
  type DurationArgument,
  type InstantArgument,
} from "../time/mixups.ts";
import { ceiling, type Fraction, MAX_NANOS, NEVER } from "../time/nanos.ts";
import { readPeriod } from "../time/period.ts";
import type { When } from "../timers/one_shot.ts";
import { checkMargin } from "../timers/timer_state.ts";

/** A finite duration that is not negative. */
export function readLength(
  value: unknown,
  clocks: Clocks,
  argument: DurationArgument,
): bigint {
  const nanos = readDuration(value, argument.action, argument.name);
  checkIsDuration(nanos, value, clocks, argument);
  return nanos;
}

/** A duration to wait for, which may be negative or endless. */
export function readWait(
  value: unknown,
  clocks: Clocks,
  argument: DurationArgument,
): bigint {
  const { action, name, forInstant } = argument;
  if (forInstant && typeof value !== "number" && isWallTime(value)) {
    const problem =
      `${name} must be a length of time, not an instant (${forInstant})`;
    throw new TypeError(complaint(action, problem, value));
  }
  const nanos = readDelay(value, action, name);
  checkIsDuration(nanos, value, clocks, argument);
  return nanos;
}

export function readTickPeriod(
  value: unknown,
  spin: number,
  clocks: Clocks,
  action: string,
): Fraction {
  const period = readPeriod(value, action);
  const nanos = ceiling(period);
  const forInstant = "give an instant as the start option, or to sleepUntil()";
  checkIsDuration(nanos, value, clocks, { action, name: "period", forInstant });
  checkMargin(spin, nanos, action);
  return period;
}

/** Not range-checked. */
function readOnClock(
  value: unknown,
  clock: ClockInfo,
  clocks: Clocks,
  argument: InstantArgument,
): bigint {
  const nanos = readInstant(value, clock, argument.action, argument.name);
  if (isWallTime(value)) checkIsDate(nanos, value, clocks, argument);
  else checkIsOnClock(nanos, clock, clocks, argument);
  return nanos;
}

/** An instant to wait for, which may be any time in the past, or never come. */
export function readDeadline(
  value: unknown,
  clock: ClockInfo,
  clocks: Clocks,
  action: string,
): When {
  if (value === Infinity) return { after: NEVER };
  if (value === -Infinity) return { at: -NEVER };
  const at = readOnClock(value, clock, clocks, { action, name: "instant" });
  // A far date is a way to say "never". On any other clock, such a reading is a mistake.
  if (at > MAX_NANOS && clock.isSettable) return { after: NEVER };
  return { at: at > 0n ? checkRange(at, value, action, "instant") : at };
}

/** An instant that a grid passes through, which may be any time in the past. */
export function readStart(
  value: unknown,
  clock: ClockInfo,
  clocks: Clocks,
  action: string,
): bigint | undefined {
  if (value === undefined) return undefined;
  const argument = { action, name: "start", isPhase: true };
  const start = readOnClock(value, clock, clocks, argument);
  return start > 0n ? checkRange(start, value, action, "start") : start;
}

// These two are for a setting of a Timer or an Itimer, in which C's structs keep C's rules.

export function readSettingLength(
  value: unknown,
  clocks: Clocks,
  argument: DurationArgument,
): bigint {
  return isPair(value)
    ? readDuration(value, argument.action, argument.name)
    : readLength(value, clocks, argument);
}

export function readSettingInstant(
  value: unknown,
  clock: ClockInfo,
  clocks: Clocks,
  action: string,
): bigint {
  const nanos = isPair(value)
    ? readInstant(value, clock, action, "value")
    : readOnClock(value, clock, clocks, { action, name: "value" });
  return checkRange(nanos, value, action, "value");
}
