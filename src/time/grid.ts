// The grid of deadlines, and the count of those taken. Nothing here reads a clock.

import { Backlog } from "./backlog.ts";
import { ceiling, divideUp, floor, type Fraction } from "./nanos.ts";

/** What a take does when several deadlines are due. */
export interface MissedPolicy {
  /** How many it may leave for later takes; null for any number. It merges the rest. */
  readonly spare: bigint | null;
  /** Whether the grid starts again from a take that merged any. */
  readonly restarts: boolean;
}

export const COALESCE: MissedPolicy = { spare: 0n, restarts: false };

export const ONE_BY_ONE: MissedPolicy = { spare: null, restarts: false };

export const ONCE: Fraction = [0n, 1n];

/**
 * A change of rate cannot stay exact in bounded space. It keeps this many parts
 * of a nanosecond and rounds down, so a deadline that is whole stays whole.
 */
const FINE = 2n ** 64n;

export class Grid {
  // These four are to read only.
  /** The earliest deadline not yet taken; null when there is none, or while paused. */
  next: bigint | null = null;
  count = 0;
  overrun = 0;
  /** Whether `next` has been set aside, and so is due whatever the clock says. */
  hasBacklog = false;

  // #at, #step and #scale are one exact point and period: the first two are in
  // units of one #scale-th of a nanosecond.
  #at: bigint | null;
  #step: bigint;
  #scale: bigint;
  #backlog: Backlog | undefined;
  /** `rejoins` says that `rejoin` was called meanwhile, and has yet to take effect. */
  #pause: { readonly at: bigint; rejoins: boolean } | null = null;
  /** A first deadline that was asked for by name, which nothing brings forward. */
  #start: bigint | null = null;

  /** Begins `periods` after `origin`; a null one has no deadlines. */
  constructor(origin: bigint | null, period: Fraction, periods = 0n) {
    const step = this.#step = period[0];
    const scale = this.#scale = period[1];
    this.#at = origin === null ? null : origin * scale + periods * step;
    this.#round();
  }

  /** Through `start`, from the first point that is not before it, and is after `now`. */
  static from(start: bigint, period: Fraction, now: bigint): Grid {
    if (start <= now) return Grid.aligned(start, period, now, 1n);
    const grid = new Grid(start, period);
    grid.#start = start;
    return grid;
  }

  /** Through `origin`, from `periods` after the last point that `now` has reached. */
  static aligned(
    origin: bigint,
    period: Fraction,
    now: bigint,
    periods: bigint,
  ): Grid {
    const passed = floor([(now - origin) * period[1], period[0]]);
    const grid = new Grid(origin, period, passed + periods);
    // Like a pause, the time before it was made is not lateness.
    grid.setAside(now);
    grid.#backlog?.addPause(now - (grid.next ?? now));
    return grid;
  }

  /** Goes on from a snapshot. */
  static resumed(
    next: bigint | null,
    interval: bigint,
    count: number,
    overrun: number,
  ): Grid {
    const grid = new Grid(next, [interval, 1n]);
    grid.count = count;
    grid.overrun = overrun;
    return grid;
  }

  /** A grid with the same deadlines to come. This one must not be paused. */
  copy(): Grid {
    const copy = new Grid(null, this.period);
    copy.#at = this.#at;
    copy.#backlog = this.#backlog?.copy();
    copy.#round();
    return copy;
  }

  get period(): Fraction {
    return [this.#step, this.#scale];
  }

  /** The period, rounded up. */
  get interval(): bigint {
    return ceiling(this.period);
  }

  get isPaused(): boolean {
    return this.#pause !== null;
  }

  /** How long it has been paused since `next` fell due, which is not lateness. */
  get pausedSinceDue(): bigint {
    return this.#backlog?.paused ?? 0n;
  }

  #round(): void {
    const at = this.#at;
    const oldest = this.#backlog?.oldest;
    if (oldest === undefined) this.#backlog = undefined;
    const scale = this.#scale;
    // Whole nanoseconds are the usual case, and need no division.
    const next = oldest ??
      (at === null || scale === 1n ? at : divideUp(at, scale));
    this.next = this.#pause === null ? next : null;
    this.hasBacklog = oldest !== undefined && this.#pause === null;
  }

  /** How many points from `at` on are due. */
  #dueBy(at: bigint, now: bigint): bigint {
    const behind = now * this.#scale - at;
    if (behind < 0n) return 0n;
    return this.#step === 0n ? 1n : behind / this.#step + 1n;
  }

  /** How many deadlines have passed by `now`, and not been taken. */
  countDue(now: bigint): bigint {
    if (this.#pause !== null) return 0n;
    const passed = this.#at === null ? 0n : this.#dueBy(this.#at, now);
    return passed + (this.#backlog?.size ?? 0n);
  }

  /** A grid with no period has no later point, and ends instead. */
  #advanceTo(point: bigint): void {
    this.#at = this.#step === 0n ? null : point;
    this.#start = null;
  }

  /** The time to the first deadline that is still to come, taken or not. */
  timeLeft(now: bigint): bigint | null {
    const at = this.#at;
    if (at === null) return null;
    const due = this.#pause === null ? this.#dueBy(at, now) : 0n;
    if (due > 0n && this.#step === 0n) return null;
    const upcoming = ceiling([at + due * this.#step, this.#scale]);
    return upcoming - (this.#pause?.at ?? now);
  }

  /** Consumes what is due, as `next` must be, and returns its latest deadline. */
  take(now: bigint, missed: MissedPolicy): bigint {
    const oldest = this.next ?? now;
    if (this.#backlog !== undefined) this.#backlog.drop(1n);
    else if (this.#at !== null) this.#advanceTo(this.#at + this.#step);
    this.overrun = 0;
    if (this.count < Number.MAX_SAFE_INTEGER) this.count++;
    this.#round();
    const isBehind = this.hasBacklog ||
      (this.next !== null && this.next <= now);
    return (isBehind ? this.merge(now, missed) : null) ?? oldest;
  }

  /**
   * Merges into the last take what is due, as far as the policy says. Returns the
   * latest deadline that it merged, or null if there was none.
   */
  merge(now: bigint, { spare, restarts }: MissedPolicy): bigint | null {
    if (spare === null) return null;
    this.setAside(now);
    const excess = (this.#backlog?.size ?? 0n) - spare;
    if (this.#backlog === undefined || excess <= 0n) return null;
    const latest = this.#backlog.drop(excess);
    if (restarts && latest <= now) {
      this.#advanceTo(now * this.#scale + this.#step);
    }
    this.overrun = saturate(this.overrun + Number(excess));
    this.count = saturate(this.count + Number(excess));
    this.#round();
    return latest;
  }

  /** Keeps what is due by `now` from any later change of the grid or the clock. */
  setAside(now: bigint): void {
    const [at, step, scale] = [this.#at, this.#step, this.#scale];
    if (at === null || this.#pause !== null) return;
    const count = this.#dueBy(at, now);
    if (count === 0n) return;
    (this.#backlog ??= new Backlog()).push({
      at,
      step,
      scale,
      count,
      paused: 0n,
    });
    this.#advanceTo(at + count * step);
    this.hasBacklog = true;
  }

  /** Keeps the share of the current period that has passed. */
  setPeriod(period: Fraction, now: bigint): void {
    this.setAside(now);
    if (this.#at === null) return;
    const present = this.#pause?.at ?? now;
    const left = this.#at - present * this.#scale;
    // After a step back, the wait before the last period is not a matter of rate.
    const share = this.#start !== null
      ? 0n
      : left < this.#step
      ? left
      : this.#step;
    const [step, scale] = [period[0] * FINE, period[1] * FINE];
    this.#at = present * scale + (left - share) * scale / this.#scale +
      share * step / this.#step;
    [this.#step, this.#scale] = [step, scale];
    this.#round();
  }

  pause(now: bigint): void {
    this.setAside(now);
    this.#pause ??= { at: now, rejoins: false };
    this.#round();
  }

  resume(now: bigint): void {
    if (this.#at === null || this.#pause === null) return;
    this.#at += (now - this.#pause.at) * this.#scale;
    this.#endPause(now - this.#pause.at);
  }

  /** Resumes on the grid as it stood, and leaves out the points that have passed. */
  resumeInPlace(now: bigint): void {
    if (this.#at === null || this.#pause === null) return;
    const passed = this.#dueBy(this.#at, now);
    if (passed > 0n) this.#advanceTo(this.#at + passed * this.#step);
    else if (this.#pause.rejoins) this.#goBackTo(now);
    this.#endPause(now - this.#pause.at);
  }

  #endPause(length: bigint): void {
    // The length is negative if the clock was set back meanwhile.
    if (length > 0n) this.#backlog?.addPause(length);
    this.#pause = null;
    this.#round();
  }

  /**
   * The clock has been set back by `length`: goes on from the first point after `now`.
   * A step that is shorter than the period changes nothing, so it repeats no deadline.
   */
  rejoin(length: bigint, now: bigint): void {
    if (length * this.#scale < this.#step) return;
    if (this.#pause !== null) this.#pause.rejoins = true;
    else {
      this.setAside(now);
      this.#goBackTo(now);
    }
  }

  #goBackTo(now: bigint): void {
    if (this.#at === null || this.#start !== null) return;
    const ahead = (this.#at - now * this.#scale - 1n) / this.#step;
    this.#at -= ahead * this.#step;
    this.#round();
  }
}

function saturate(count: number): number {
  return Math.min(count, Number.MAX_SAFE_INTEGER);
}
