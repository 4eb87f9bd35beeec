// Where a ticker's grid lies.

import { Grid } from "../time/grid.ts";
import type { Fraction } from "../time/nanos.ts";
import { tuneIfFast } from "../timers/thread_tuning.ts";
import type { TimerState } from "../timers/timer_state.ts";

export interface Placement {
  readonly align: boolean;
  readonly offset: bigint;
  readonly immediate?: boolean | undefined;
  /** It overrides `align` and `offset`. */
  readonly start?: bigint | undefined;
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
