// Carrying a schedule from one timer to another.

import { activeBackend } from "../backends/active_backend.ts";
import { type ClockInfo, MONOTONIC, readClock } from "../time/clock_table.ts";
import type { TimerState } from "../timers/timer_state.ts";
import { Setting } from "../timers/setting.ts";
import { Grid } from "../time/grid.ts";
import { least } from "../time/nanos.ts";
import { TimerError } from "../errors/timer_error.ts";
import type { SnapshotV1 } from "./snapshot_format.ts";
import { measureOffset } from "../timers/wall_offset.ts";

/**
 * The format cannot say that a deadline which lies ahead has already expired, as after
 * a step back. A single one can be brought forward instead, but that would move a grid.
 */
function nextToStore(state: TimerState): bigint | null {
  const { grid } = state.setting;
  if (!state.gridClock.isSettable || grid.interval > 0n) return grid.next;
  const now = state.look();
  return grid.hasBacklog ? least(grid.next ?? now, now) : grid.next;
}

export function takeSnapshot(state: TimerState): SnapshotV1 {
  const { clock, gridClock: base, setting, driver: { backend } } = state;
  const { interval, count, overrun } = setting.grid;
  const next = nextToStore(state);
  const wallOffset = setting.wallOffset(backend, backend.now(MONOTONIC));
  return {
    version: 1,
    clock: clock.name ?? { id: clock.code },
    origin: base.isSettable ? null : backend.origin(base),
    next: next === null ? null : String(next + (wallOffset ?? 0n)),
    interval: String(interval),
    count,
    overrun,
    autoClose: setting.autoClose,
    wallOffset: wallOffset === null ? null : String(wallOffset),
  };
}

export function resume(saved: SnapshotV1): Setting {
  const backend = activeBackend();
  let wallOffset: bigint | null = null;
  if (saved.wallOffset !== null) {
    // After a reboot the wall clock is the only link to the old grid.
    wallOffset = saved.origin === backend.origin(MONOTONIC)
      ? BigInt(saved.wallOffset)
      : measureOffset(backend);
  } else if (saved.origin !== null) {
    checkOrigin(readClock(saved.clock, "restore timer"), saved.origin);
  }
  const grid = Grid.resumed(
    saved.next === null ? null : BigInt(saved.next) - (wallOffset ?? 0n),
    BigInt(saved.interval),
    saved.count,
    saved.overrun,
  );
  return new Setting(grid, saved.autoClose, wallOffset);
}

function checkOrigin(clock: ClockInfo, origin: string): void {
  const backend = activeBackend();
  const stale = (why: string, options?: ErrorOptions): TimerError =>
    new TimerError(`Cannot restore timer: ${why}`, {
      code: "ESTALE",
      ...options,
    });
  const boot = (text: string) => text.split("/")[0];
  if (boot(origin) !== boot(backend.origin(MONOTONIC))) {
    throw stale(
      `the snapshot is from another boot or machine, and the ${clock.label} clock restarts at each boot; ` +
        'set a new timer, and use "realtime" for a schedule that must survive a reboot',
    );
  }
  const changed = clock.countsCpu
    ? `the snapshot's ${clock.label} clock counted a process or thread that it no longer names here; ` +
      "set a new timer, or watch that task with processCpuClock() or threadCpuClock()"
    : `the snapshot is from another time namespace, where the ${clock.label} clock has another zero; set a new timer`;
  try {
    if (origin === backend.origin(clock)) return;
  } catch (cause) {
    const isGone = cause instanceof TimerError && cause.code === "ESRCH";
    throw isGone ? stale(changed, { cause }) : cause;
  }
  throw stale(changed);
}
