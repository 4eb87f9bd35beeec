import type { Backend } from "../backends/backend.ts";
import { REALTIME } from "../time/clock_table.ts";
import type { Expiration } from "../time/expiration.ts";
import { Grid, type MissedPolicy, ONCE } from "../time/grid.ts";
import { followStep } from "./wall_offset.ts";

/** Everything that one `set()` decides. */
export class Setting {
  readonly grid: Grid;
  readonly autoClose: boolean;
  #wallOffset: bigint | null;

  /** With a `wallOffset`, the deadlines are monotonic but stand for wall time. */
  constructor(grid: Grid, autoClose: boolean, wallOffset: bigint | null) {
    this.grid = grid;
    this.autoClose = autoClose;
    this.#wallOffset = wallOffset;
  }

  get isSteady(): boolean {
    return this.#wallOffset !== null;
  }

  /** As of `now` on the monotonic clock, whatever steps or suspends there have been. */
  wallOffset(backend: Backend, now: bigint, wall?: bigint): bigint | null {
    if (this.#wallOffset === null) return null;
    wall ??= backend.now(REALTIME);
    return this.#wallOffset = followStep(backend, this.#wallOffset, now, wall);
  }

  /** Consumes what is due at `now`, if anything is. */
  take(backend: Backend, now: bigint, missed: MissedPolicy): Expiration | null {
    const { grid } = this;
    if (grid.next === null || (grid.next > now && !grid.owes)) return null;
    let observed = now;
    let scheduled: bigint;
    if (this.#wallOffset === null) scheduled = grid.take(now, missed);
    else {
      observed = backend.now(REALTIME);
      const offset = this.wallOffset(backend, now, observed) ?? 0n;
      // The offset is a lower bound, so this is never before `now`.
      scheduled = grid.take(observed - offset, missed) + offset;
    }
    if (observed < scheduled) observed = scheduled;
    return { overrun: grid.overrun, count: grid.count, scheduled, observed };
  }

  /** Brings the last take up to `now`. The setting must not be steady. */
  update(taken: Expiration, now: bigint, missed: MissedPolicy): Expiration {
    const { grid } = this;
    let { scheduled } = taken;
    if (grid.next !== null && grid.next <= now && missed !== "burst") {
      scheduled = grid.takeMore(now, missed);
    }
    const observed = now > scheduled ? now : scheduled;
    return { overrun: grid.overrun, count: grid.count, scheduled, observed };
  }
}

/** Shared, since nothing changes a setting that has no deadline. */
export const DISARMED: Setting = new Setting(new Grid(null, ONCE), false, null);
