import type { Backend } from "../backends/backend.ts";
import { REALTIME } from "../time/clock_table.ts";
import type { Tick } from "../time/expiration.ts";
import { Grid, type MissedPolicy, ONCE } from "../time/grid.ts";
import { followStep } from "./wall_offset.ts";

/** A tick that the program has yet to see. */
export type UnseenTick = { -readonly [Key in keyof Tick]: Tick[Key] };

/** Everything that one `set()` decides. */
export class Setting {
  readonly grid: Grid;
  readonly autoClose: boolean;
  /** Whether its deadlines are monotonic, but stand for wall time. */
  readonly ignoresSteps: boolean;
  #wallOffset: bigint | null;

  constructor(grid: Grid, autoClose: boolean, wallOffset: bigint | null) {
    this.grid = grid;
    this.autoClose = autoClose;
    this.#wallOffset = wallOffset;
    this.ignoresSteps = wallOffset !== null;
  }

  /** As of `now` on the monotonic clock, whatever steps or suspends there have been. */
  wallOffset(backend: Backend, now: bigint, wall?: bigint): bigint | null {
    if (this.#wallOffset === null) return null;
    wall ??= backend.now(REALTIME);
    return this.#wallOffset = followStep(backend, this.#wallOffset, now, wall);
  }

  /** Consumes what is due at `now`, if anything is. */
  take(backend: Backend, now: bigint, missed: MissedPolicy): Tick | null {
    const { grid } = this;
    if (grid.next === null || (grid.next > now && !grid.hasBacklog)) {
      return null;
    }
    let observed = now;
    let oldest = grid.next + grid.pausedSinceDue;
    let scheduled: bigint;
    if (this.#wallOffset === null) scheduled = grid.take(now, missed);
    else {
      observed = backend.now(REALTIME);
      const offset = this.wallOffset(backend, now, observed) ?? 0n;
      // The offset is a lower bound, so this is never before `now`.
      scheduled = grid.take(observed - offset, missed) + offset;
      oldest += offset;
    }
    // A tick that fell due before a step back must not look early.
    if (observed < scheduled) observed = scheduled;
    const { overrun, count } = grid;
    // After a step back, the oldest deadline may lie ahead of the clock.
    const lateness = observed > oldest ? observed - oldest : 0n;
    return { overrun, count, scheduled, observed, lateness };
  }

  /**
   * Brings the last take up to `now`, and returns whether it took more. The
   * setting must not ignore steps.
   */
  update(taken: UnseenTick, now: bigint, missed: MissedPolicy): boolean {
    const { grid } = this;
    const latest = grid.next !== null && grid.next <= now
      ? grid.merge(now, missed)
      : null;
    if (latest !== null) {
      taken.scheduled = latest;
      taken.overrun = grid.overrun;
      taken.count = grid.count;
    }
    if (now > taken.observed) {
      taken.lateness += now - taken.observed;
      taken.observed = now;
    }
    return latest !== null;
  }
}

/** Shared, since nothing changes a setting that has no deadline. */
export const DISARMED: Setting = new Setting(new Grid(null, ONCE), false, null);
