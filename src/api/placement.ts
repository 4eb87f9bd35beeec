// Where a ticker's grid lies.

import type { Backend } from "../backends/backend.ts";
import { checkMargin, type TimerState } from "../timers/timer_state.ts";
import { type ClockInfo, REALTIME } from "../time/clock_table.ts";
import { checkRange } from "../time/duration.ts";
import { Grid } from "../time/grid.ts";
import {
  checkIsDate,
  checkIsOnClock,
  isWallTime,
  readInstant,
} from "../time/instant.ts";
import { ceiling, type Fraction } from "../time/nanos.ts";
import { readPeriod } from "../time/period.ts";

export interface Placement {
  readonly align: boolean;
  readonly offset: bigint;
  readonly immediate?: boolean | undefined;
  /** It overrides `align` and `offset`. */
  readonly start?: bigint | undefined;
}

export function readTickPeriod(
  value: unknown,
  spin: number,
  action: string,
): Fraction {
  const period = readPeriod(value, action);
  checkMargin(spin, ceiling(period), action);
  return period;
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

export function readStart(
  value: unknown,
  clock: ClockInfo,
  backend: Backend,
  action: string,
): bigint | undefined {
  if (value === undefined) return undefined;
  return readTarget(value, clock, backend, action, "start", true);
}

export function placeGrid(
  state: TimerState,
  period: Fraction,
  { align, offset, immediate, start }: Placement,
): void {
  const { isPaused } = state.setting.grid;
  const periods = immediate ? 0n : 1n;
  const isAbsolute = align || start !== undefined;
  state.start(isAbsolute ? "absolute" : "relative", (now) => {
    let grid: Grid;
    if (start === undefined) {
      grid = align
        ? Grid.aligned(offset, period, now, periods)
        : new Grid(now, period, periods);
    } else if (immediate && start <= now) {
      grid = Grid.aligned(start, period, now, periods);
    } else grid = Grid.from(start, period, now);
    if (isPaused) grid.pause(now);
    return grid;
  });
}
