// Where a ticker's grid lies.

import type { Backend } from "../backends/backend.ts";
import { tuneIfFast } from "../timers/thread_tuning.ts";
import { checkMargin, type TimerState } from "../timers/timer_state.ts";
import type { ClockInfo } from "../time/clock_table.ts";
import { Grid } from "../time/grid.ts";
import { ceiling, type Fraction } from "../time/nanos.ts";
import { readPeriod } from "../time/period.ts";
import { readTarget } from "./wait_times.ts";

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
  tuneIfFast(state, period);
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
