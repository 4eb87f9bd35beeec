// How long a caller asks to wait, or until when.

import { complaint } from "../arguments/checks.ts";
import type { Backend } from "../backends/backend.ts";
import { type ClockInfo, REALTIME } from "../time/clock_table.ts";
import { checkRange, readDelay } from "../time/duration.ts";
import {
  checkIsDate,
  checkIsOnClock,
  isWallTime,
  readInstant,
} from "../time/instant.ts";

/** A duration to wait for. `twin` names the function that takes an instant instead. */
export function readWait(value: unknown, action: string, twin: string): bigint {
  // A number may be either, and so is taken at its word.
  if (typeof value !== "number" && isWallTime(value)) {
    const problem = "duration must be a length of time, not an instant " +
      `(use ${twin}(instant))`;
    throw new TypeError(complaint(action, problem, value));
  }
  return readDelay(value, action, "duration");
}

/** An instant to wait for, which may be any time in the past. */
export function readTarget(
  value: unknown,
  clock: ClockInfo,
  backend: Backend,
  action: string,
  name: string,
  placesGrid = false,
): bigint {
  const instant = readInstant(value, clock, action, name);
  if (instant > 0n) checkRange(instant, value, action, name);
  const now = (clock: ClockInfo) => backend.now(clock);
  if (isWallTime(value)) {
    checkIsDate(value, () => now(REALTIME), action, name, placesGrid);
  } else checkIsOnClock(instant, clock, now, action, name, placesGrid);
  return instant;
}
