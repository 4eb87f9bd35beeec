// What interval() and every() return.

import { closeWhenCollected } from "../timers/collector.ts";
import { tuneIfFast } from "../timers/thread_tuning.ts";
import type { TimerState } from "../timers/timer_state.ts";
import { endWith, Expirations } from "../timers/promised_waits.ts";
import { isFields, readFlag, readOptions } from "../arguments/checks.ts";
import type { Duration } from "../time/duration.ts";
import type { Itimerspec, Tick } from "../time/expiration.ts";
import type { Instant } from "../time/instant.ts";
import { checkHasFixedDays, countsDays } from "../time/mixups.ts";
import type { Period } from "../time/period.ts";
import { placeGrid, type Placement } from "./placement.ts";
import { INSPECT, type InspectOptions, showTimer } from "./inspect.ts";
import { poll, wait, waitSync } from "./taking.ts";
import { readStart, readTickPeriod } from "./times.ts";

/**
 * Steers a running {@linkcode interval} or {@linkcode every}. Once it is closed,
 * all methods but `ref`, `unref` and `close` fail with `EINVAL`.
 *
 * @example
 * ```ts
 * import { every, type TickerControl } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * using metronome: TickerControl = every({ hertz: 2 }, () => {});
 * metronome.setPeriod({ hertz: 4 });
 * assert.equal(metronome.get().interval, 250_000_000n);
 * ```
 */
export interface TickerControl extends Disposable {
  /**
   * Starts the grid and the count again, with a new period if one is given. The
   * next tick is one period away, or on the next multiple if aligned, or where
   * `start` puts it, as in {@linkcode IntervalOptions}. A paused ticker stays so.
   */
  reset(period?: Period, options?: { start?: Instant }): void;
  /**
   * Changes the rate from now on. It keeps the count, the share of the current
   * period that has passed, and any ticks that are due, so however often it is
   * called no tick is lost or gained. An aligned grid thus leaves its multiples. To stay
   * on them, or to have a whole period pass from now, use `reset(period)`.
   */
  setPeriod(period: Period): void;
  /**
   * Stops time for this ticker, which hands over nothing until `resume()` and
   * meanwhile does not keep the process alive. Harmless twice.
   *
   * A plain `resume()` shifts the grid by the length of the pause, so an aligned
   * ticker leaves its multiples for good. To keep them, resume with `rejoin`.
   */
  pause(): void;
  /**
   * Goes on with the time that was left at the pause. With `rejoin`, it goes on from
   * the next point of the grid as that stood before the pause. Either way the paused
   * time is not counted: `count` rises by one. Harmless twice.
   *
   * A tick that was already due at the pause comes first, at once. It keeps its
   * `scheduled` time, and its `lateness` leaves out the pause.
   */
  resume(options?: { rejoin?: boolean }): void;
  /** Whether it is between `pause()` and `resume()`. It is false once closed. */
  readonly paused: boolean;
  /** The time to the next tick, and the period rounded up to a nanosecond. */
  get(): Itimerspec;
  /** Lets it keep the process alive while it is awaited. */
  ref(): void;
  /** Lets the process end in spite of it. */
  unref(): void;
  /** Ends the ticks. Harmless twice. */
  close(): void;
  /** Whether it has been closed, by any means. */
  readonly closed: boolean;
}

/**
 * The ticks of an {@linkcode interval}. Leaving the loop closes it, also by a failure.
 *
 * Each tick goes to one reader, so two subscribers of RxJS's `from(ticker)` would take
 * each other's ticks. Make the ticker inside `defer`. RxJS notices an unsubscription only
 * at the next tick, so to close it at once, add `finalize(() => ticker.close())`.
 *
 * @example
 * ```ts
 * import { interval, type Ticker } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * using ticker: Ticker = interval({ hours: 1 });
 * ticker.reset(1);
 * assert.equal((await ticker.next()).done, false);
 * ```
 */
export interface Ticker extends TickerControl, AsyncIterableIterator<Tick> {
  /**
   * Takes the next tick. `signal` withdraws this wait alone and loses no tick.
   * `close()` rejects it with `ECANCELED`.
   */
  wait(options?: { signal?: AbortSignal | null }): Promise<Tick>;
  /**
   * Blocks the thread, event loop and all, until the next tick. So a Worker that only
   * loops over this gets no messages. A wait that could never end throws `EDEADLK`.
   */
  waitSync(): Tick;
  /** Blocks in the same way, but returns `null` once `timeout` has passed. */
  waitSync(options?: { timeout?: Duration }): Tick | null;
  /** Takes a tick that is due without waiting, unless a waiter is ahead. */
  poll(): Tick | null;
}

/** @internal */
export abstract class GridControl implements TickerControl {
  readonly #state: TimerState;
  readonly #placement: Placement;
  /** Whether the period was given in days, which a later `reset` may not repeat. */
  #countsDays: boolean;

  constructor(
    state: TimerState,
    { align, offset }: Placement,
    period: unknown,
  ) {
    this.#state = state;
    this.#placement = { align, offset };
    this.#countsDays = countsDays(period);
  }

  protected abstract get publicName(): string;

  reset(period?: Period, options?: { start?: Instant }): void {
    const action = "reset interval";
    const state = this.#state;
    const fields = readOptions(options, ["start"], action);
    const { clock, spin, driver: { backend } } = state;
    const exact = period === undefined
      ? state.setting.grid.period
      : readTickPeriod(period, spin, backend, action);
    const start = readStart(fields.start, clock, backend, action);
    const isInDays = period === undefined
      ? this.#countsDays
      : countsDays(period);
    if (isInDays) checkHasFixedDays(fields.start, action);
    state.checkOpen(action);
    placeGrid(state, exact, { ...this.#placement, start });
    this.#countsDays = isInDays;
  }

  setPeriod(period: Period): void {
    const action = "set period";
    const state = this.#state;
    const exact = readTickPeriod(
      period,
      state.spin,
      state.driver.backend,
      action,
    );
    state.checkOpen(action);
    tuneIfFast(state, exact);
    state.steer((grid, now) => grid.setPeriod(exact, now));
    this.#countsDays = countsDays(period);
  }

  pause(): void {
    this.#state.checkOpen("pause interval");
    this.#state.steer((grid, now) => grid.pause(now));
  }

  resume(options?: { rejoin?: boolean }): void {
    const [action, state] = ["resume interval", this.#state];
    // It may be bound as a listener, and so be given an event or a result.
    const isMeant = typeof options === "boolean" ||
      (isFields(options) &&
        ("rejoin" in options || (options.constructor ?? Object) === Object));
    const fields = readOptions(
      isMeant ? options : undefined,
      ["rejoin"],
      action,
    );
    const rejoin = readFlag(fields.rejoin, action, "rejoin");
    state.checkOpen(action);
    if (!this.paused) return;
    state.steer((grid, now) =>
      rejoin ? grid.resumeInPlace(now) : grid.resume(now)
    );
  }

  get paused(): boolean {
    return !this.closed && this.#state.setting.grid.isPaused;
  }

  get(): Itimerspec {
    this.#state.checkOpen("read interval");
    return this.#state.get();
  }

  ref(): void {
    this.#state.setPersistent(true);
  }

  unref(): void {
    this.#state.setPersistent(false);
  }

  close(): void {
    this.#state.close();
  }

  get closed(): boolean {
    return this.#state.closed;
  }

  [Symbol.dispose](): void {
    this.close();
  }

  [INSPECT](_depth: number, options: InspectOptions): string {
    return showTimer(this.publicName, this.#state, options);
  }
}

type Result = IteratorResult<Tick, undefined>;

/** @internal */
export class GridTicker extends GridControl implements Ticker {
  readonly #state: TimerState;
  readonly #loop: Expirations;

  constructor(state: TimerState, placement: Placement, period: unknown) {
    super(state, placement, period);
    this.#state = state;
    this.#loop = new Expirations(state, this);
    closeWhenCollected(this, state);
  }

  protected get publicName(): string {
    return "Ticker";
  }

  next(): Promise<Result> {
    return this.#loop.next();
  }

  return(): Promise<Result> {
    return this.#loop.return();
  }

  throw(error: unknown): Promise<never> {
    return endWith(this, error);
  }

  wait(options?: { signal?: AbortSignal | null }): Promise<Tick> {
    return wait(this.#state, this, options);
  }

  waitSync(): Tick;
  waitSync(options?: { timeout?: Duration }): Tick | null;
  waitSync(options?: { timeout?: Duration }): Tick | null {
    return waitSync(this.#state, options);
  }

  poll(): Tick | null {
    return poll(this.#state);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
