/**
 * What a timer hands over. Always:
 *
 * - `count` = the previous `count` + 1 + `overrun`
 * - `scheduled` ≤ `observed`
 *
 * While the grid stays in place, `scheduled` is the first deadline plus
 * (`count` - 1) periods, rounded up once to a nanosecond. A ticker's grid is
 * moved by `missed: "delay"`, `stepBack: "rejoin"`, `setPeriod` and `pause`.
 *
 * The figures are as of the moment the program takes the expiration, so a
 * program that was busy gets one up-to-date expiration, never a backlog.
 *
 * @example
 * ```ts
 * import { type Expiration, Timer } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * using timer = new Timer();
 * timer.set({ value: 1, interval: 1 });
 * const tick: Expiration = await timer.wait();
 * assert.equal(tick.count, 1 + tick.overrun);
 * assert.ok(tick.scheduled <= tick.observed);
 * ```
 */
export interface Expiration {
  /**
   * Extra expirations merged into this one. Like `count`, it is exact up to
   * `Number.MAX_SAFE_INTEGER`, and then stays there.
   */
  readonly overrun: number;
  /** Expirations since the last `set()`, these included. */
  readonly count: number;
  /** When the latest of them was due, in nanoseconds on the timer's clock. */
  readonly scheduled: bigint;
  /**
   * The timer's clock when the expiration was handed over; or `scheduled`, if
   * the clock has since been set back to before that.
   */
  readonly observed: bigint;
  /**
   * Nanoseconds from the oldest deadline that this tick answers to `observed`, so a
   * stall shows at its full length. Time for which the ticker was paused is left out.
   */
  readonly lateness: bigint;
}

/**
 * Another name for {@linkcode Expiration}.
 *
 * @example
 * ```ts
 * import { interval, type Tick } from "@ktimer/ktimer";
 * import { FakeClock } from "@ktimer/ktimer/testing";
 * import assert from "node:assert/strict";
 *
 * using clock = new FakeClock();
 * using ticker = interval(10);
 * await clock.stall(5000);
 * const tick: Tick = await ticker.wait();
 * assert.equal(tick.lateness, 4_990_000_000n);
 * ```
 */
export type Tick = Expiration;

/**
 * A timer's setting as it is returned, in nanoseconds.
 *
 * @example
 * ```ts
 * import { type Itimerspec, Timer } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * using timer = new Timer();
 * const previous: Itimerspec = timer.set({ value: { hours: 1 } });
 * assert.deepEqual(previous, { value: 0n, interval: 0n });
 * ```
 */
export interface Itimerspec {
  /** The time left, always relative; `0n` when disarmed. */
  readonly value: bigint;
  /** The period; `0n` for a timer that expires once or is disarmed. */
  readonly interval: bigint;
}
