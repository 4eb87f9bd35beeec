// The state of one timer that can be set, awaited and taken from many times.
//
// Ground rules:
// - Counts come from the clock and the grid, never from wake-ups.
// - An expiration goes to exactly one taker, and to the oldest waiter if there is one.
// - It is in the driver's queue for `grid.next` whenever somebody waits. After it
//   has expired unread it stays out, so a timer that nobody reads costs nothing.
// - The process is held exactly while the timer is armed, awaited and persistent.
// - A method that throws has changed nothing.
// - Once closed it stays closed, has no waiters, and owns nothing.

import type { Backend } from "../backends/backend.ts";
import { TimerError } from "../errors/timer_error.ts";
import {
  type ClockInfo,
  type ItimerKind,
  MONOTONIC,
  REALTIME,
  watchesTask,
} from "../time/clock_table.ts";
import type { Itimerspec, Tick } from "../time/expiration.ts";
import { COALESCE, type Grid, type MissedPolicy } from "../time/grid.ts";
import { clamp, MAX_NANOS, NEVER } from "../time/nanos.ts";
import { type Abortable, subscribe, unsubscribe } from "./abort.ts";
import { forget } from "./collector.ts";
import { Entry, type EntryOptions, FINAL_SPIN } from "../driver/entry.ts";
import {
  type ClockStepListener,
  type Driver,
  driverOf,
} from "../driver/driver.ts";
import { taskEnded } from "../errors/task_ended.ts";
import { DISARMED, Setting } from "./setting.ts";
import { type Waiter, WaiterQueue } from "./waiter_queue.ts";
import { measureOffset } from "./wall_offset.ts";

/** A Timer always has a backend timer of its own, and a ticker only where it must. */
export type TimerKind = "timer" | ItimerKind | {
  readonly missed: MissedPolicy;
  readonly rejoins: boolean;
};

export class TimerState extends Entry implements Abortable, ClockStepListener {
  readonly driver: Driver;
  readonly clock: ClockInfo;
  /** Its `spin` while somebody waits. */
  readonly awaitedSpin: number;
  /** Whether its grid goes on from the next point when the clock is set back. */
  readonly rejoinsAfterStep: boolean;
  // These three are to read only.
  period = 0n;
  setting: Setting = DISARMED;
  /** The clock that the deadlines are on. */
  gridClock: ClockInfo;

  readonly #waiters = new WaiterQueue();
  readonly #missed: MissedPolicy;
  readonly #isShared: boolean;
  readonly #signal: AbortSignal | undefined;
  #persistent: boolean;
  #holds = false;
  /** Whether its next deadline is queued even while nobody waits. */
  #tracksUnread = false;
  #isAlwaysAwaited = false;
  #closed = false;
  /** Why it closed, if the program did not ask for it. */
  #failure: { reason: unknown } | null = null;

  static open(
    backend: Backend,
    options: EntryOptions,
    kind: TimerKind,
    action: string,
  ): TimerState {
    options.signal?.throwIfAborted();
    const driver = driverOf(backend, action);
    try {
      return new TimerState(driver, options, kind);
    } catch (error) {
      // It may have found that the connection had failed, and a new one will do.
      if (!driver.hasFailed) throw error;
      return new TimerState(driverOf(backend, action), options, kind);
    }
  }

  private constructor(
    driver: Driver,
    options: EntryOptions,
    kind: TimerKind,
  ) {
    super();
    const [{ connection }, { clock }] = [driver, options];
    const isTicker = typeof kind === "object";
    const isItimer = !isTicker && kind !== "timer";
    this.driver = driver;
    this.clock = this.gridClock = clock;
    this.awaitedSpin = options.spin;
    this.rejoinsAfterStep = isTicker && kind.rejoins;
    this.#missed = isTicker ? kind.missed : COALESCE;
    this.#isShared = !isItimer && connection.sharesTimer(clock);
    this.#persistent = options.persistent;
    this.#signal = options.signal;
    this.slack = options.slack;
    if (isItimer) this.timer = connection.createItimer(kind, this);
    else if (!isTicker || !this.#isShared) {
      this.timer = connection.createTimer(clock, this);
    }
    driver.members.add(this);
    if (this.#signal !== undefined) subscribe(this.#signal, this);
    if (this.rejoinsAfterStep) {
      this.closeOnError(() => driver.watchSteps(this));
    }
  }

  /** For the first setting, which must leave nothing open if it fails. */
  closeOnError(action: () => void): void {
    try {
      action();
    } catch (error) {
      this.close();
      throw error;
    }
  }

  get closed(): boolean {
    return this.#closed;
  }

  get isAwaited(): boolean {
    return this.#waiters.first !== null;
  }

  /** Whether its next deadline has to be in the queue. */
  get isWanted(): boolean {
    return this.isAwaited || this.#tracksUnread;
  }

  /** Whether the watched task had ended at the last reading. */
  get hasEnded(): boolean {
    return this.timer?.ended === true;
  }

  checkOpen(action: string): void {
    if (!this.#closed) return;
    const why = this.#failure === null ? "" : " by an abort or a failure";
    throw new TimerError(
      `Cannot ${action}: it has been closed${why}; create a new one`,
      { code: "EINVAL", ...(this.#failure && { cause: this.#failure.reason }) },
    );
  }

  /** Waits on an aborted timer fail with the reason, whenever they begin. */
  checkAwaitable(): void {
    if (this.#failure !== null) throw this.#failure.reason;
    this.checkOpen("wait for timer");
  }

  now(clock: ClockInfo = this.gridClock): bigint {
    const { timer } = this;
    if (timer !== null && watchesTask(clock)) return timer.now();
    return this.driver.backend.now(clock);
  }

  /** Reads the clock, and keeps an expiration that a step back would undo. */
  look(): bigint {
    const now = this.now();
    if (this.queue?.clock.isSettable) {
      this.queue.observe();
      if (this.isReached) this.#keepExpired();
    }
    return now;
  }

  #keepExpired(): void {
    const { grid } = this.setting;
    // Once it has been kept, the grid may have rejoined far before that deadline.
    if (!grid.hasBacklog) grid.setAside(this.deadline);
  }

  get(): Itimerspec {
    if (this.setting === DISARMED) return { value: 0n, interval: 0n };
    return this.describe(this.look());
  }

  describe(now: bigint): Itimerspec {
    const { grid } = this.setting;
    const left = this.hasEnded ? null : grid.timeLeft(now);
    if (left === null) return { value: 0n, interval: 0n };
    return {
      value: clamp(left, 0n, MAX_NANOS),
      interval: clamp(grid.interval, 0n, MAX_NANOS),
    };
  }

  /** A grid that is not `absolute` ignores steps of the "realtime" clock. */
  start(
    absolute: boolean,
    place: (now: bigint) => Grid,
    autoClose = false,
  ): void {
    const ignoresSteps = !absolute && this.clock === REALTIME;
    const offset = ignoresSteps ? measureOffset(this.driver.backend) : null;
    const grid = place(this.now(ignoresSteps ? MONOTONIC : this.clock));
    this.adopt(new Setting(grid, autoClose, offset));
  }

  adopt(setting: Setting): void {
    const { grid } = setting;
    if (grid.next !== null && this.hasEnded) throw taskEnded("set timer");
    checkMargin(this.awaitedSpin, grid.interval, "set timer");
    this.#schedule(setting);
    this.setting = setting;
    this.gridClock = setting.ignoresSteps ? MONOTONIC : this.clock;
    this.#tracksUnread = this.driver.connection.tracksUnread(this.gridClock);
    this.#syncWithWaiters();
  }

  /** Changes the grid in place, as of now. */
  steer(change: (grid: Grid, now: bigint) => void): void {
    change(this.setting.grid, this.look());
    this.#schedule(this.setting);
    this.#syncWithWaiters();
  }

  stepped(step: bigint): void {
    if (step > 0n || this.#closed || !this.gridClock.isSettable) return;
    this.steer((grid, now) => grid.rejoin(now));
  }

  /** Replaces whatever it was queued for. */
  #schedule(setting: Setting): void {
    const { driver } = this;
    const clock = setting.ignoresSteps ? MONOTONIC : this.clock;
    if (this.timer === null) driver.reserve(clock);
    const isWanted = !this.#isShared || this.isAwaited ||
      driver.connection.tracksUnread(clock);
    if (setting.grid.next !== null && isWanted) return this.#queue(setting);
    if (!this.#isShared) this.timer?.disarm();
    driver.remove(this);
  }

  #queue({ grid, ignoresSteps }: Setting): void {
    const clock = ignoresSteps ? MONOTONIC : this.clock;
    this.spin = this.#waiters.first === null ? 0 : this.awaitedSpin;
    if (!this.#isShared) this.period = grid.interval;
    const isReached = clock.isSettable && grid.hasBacklog;
    const deadline = grid.next ?? NEVER;
    this.driver.put(this, clock, this.#isShared, deadline, isReached);
  }

  /** Holds the process and joins the queue, as far as the waiters call for that. */
  #syncWithWaiters(followsTake = false): void {
    if (this.#closed) return;
    const isAwaited = this.#waiters.first !== null;
    const isArmed = this.setting.grid.next !== null;
    const holds = (isAwaited || this.#isAlwaysAwaited) && this.#persistent &&
      (isArmed || this.hasEnded);
    if (holds !== this.#holds) this.driver.hold(holds ? 1 : -1);
    this.#holds = holds;
    const isWanted = isAwaited ||
      (followsTake && this.#tracksUnread);
    const needsQueuing = this.queue === null
      // Even a disarmed timer's waiters must learn that the task has ended.
      ? isWanted && (isArmed || (isAwaited && watchesTask(this.clock)))
      : this.spin !== (isAwaited ? this.awaitedSpin : 0);
    try {
      if (needsQueuing) this.#queue(this.setting);
    } catch (error) {
      this.fail(error);
    }
  }

  #letGo(): void {
    if (this.#holds) this.driver.hold(-1);
    this.#holds = false;
  }

  setPersistent(persistent: boolean): void {
    this.#persistent = persistent;
    this.#syncWithWaiters();
  }

  /** For a waiter that always comes back: the timer counts as awaited meanwhile. */
  holdBetweenWaits(): void {
    this.#isAlwaysAwaited = true;
  }

  /** If the timer is closed, the waiter is told so at once. */
  enqueue(waiter: Waiter): void {
    this.#waiters.push(waiter);
    if (this.#closed) this.#dismissWaiters(this.#failure);
    else this.#syncWithWaiters();
  }

  withdraw(waiter: Waiter): void {
    this.#waiters.remove(waiter);
    this.#syncWithWaiters();
  }

  waiters(): Waiter[] {
    return this.#waiters.toArray();
  }

  expire(now: bigint, spins: boolean): void {
    const { deadline, isReached } = this;
    const waiter = this.#waiters.first;
    const isUnreadOnWall = waiter === null && this.gridClock.isSettable;
    if (isUnreadOnWall && spins) {
      this.driver.connection.spin?.(this.gridClock, deadline, false);
    }
    if (isReached || isUnreadOnWall) this.#keepExpired();
    if (waiter === null || this.#take(waiter, now, spins)) return;
    // The clock was set back during the spin, so the waiter needs it queued again.
    this.#syncWithWaiters();
  }

  /** A pending expiration belongs to those who were already waiting. */
  poll(): Tick | null {
    if (this.isAwaited) return null;
    const expiration = this.#take(null, this.look(), false);
    if (expiration === null && this.hasEnded) throw taskEnded("wait for timer");
    return expiration;
  }

  /** Like `poll`, but spins to a deadline that is within the final spin. */
  takeNear(): Tick | null {
    const [now, { next }] = [this.look(), this.setting.grid];
    const isNear = next !== null && next - now <= FINAL_SPIN;
    return isNear && !this.isAwaited ? this.#take(null, now, true) : null;
  }

  /** For a blocked thread, which must do the driver's work for earlier waiters. */
  serveEarlierWaiter(): void {
    const waiter = this.#waiters.first;
    if (waiter === null || this.#take(waiter, this.look(), false)) return;
    if (this.hasEnded) this.fail(taskEnded("wait for timer"));
  }

  /**
   * Takes what is due, for the waiter or else the caller. If it `spins`, it takes
   * the next deadline as of that deadline, and spins to it last.
   */
  #take(waiter: Waiter | null, now: bigint, spins: boolean): Tick | null {
    const { setting, gridClock, driver: { backend, connection } } = this;
    const { grid, autoClose } = setting;
    const missed = this.#missed;
    if (spins && grid.next !== null && grid.next > now && !grid.hasBacklog) {
      now = grid.next;
    }
    // These two go by the time of the take itself, so their spin must come first.
    if (spins && (setting.ignoresSteps || missed.restarts)) {
      now = connection.spin?.(gridClock, now, false) ?? now;
      spins = false;
    }
    if (gridClock.isSettable && missed.spare !== 0n) grid.setAside(now);
    const tick = setting.take(backend, now, missed);
    if (tick === null) return null;
    if (waiter !== null && !waiter.repeats) this.#waiters.remove(waiter);
    // Before the delivery, since a callback may change anything.
    if (!autoClose) this.#afterTake();
    if (spins) {
      now = connection.spin?.(gridClock, now, false) ?? now;
      if (setting.update(tick, now, missed) && !autoClose) this.#afterTake();
    }
    waiter?.deliver(tick);
    if (autoClose) this.close();
    return tick;
  }

  #afterTake(): void {
    if (this.queue !== null) {
      this.driver.remove(this);
      this.timer?.acknowledge?.();
    }
    const isWanted = this.#waiters.first !== null || this.#tracksUnread;
    if (isWanted) this.#syncWithWaiters(true);
    else if (!this.#isAlwaysAwaited) this.#letGo();
  }

  /** Rejects its waiters, and stays open. */
  fail(reason: unknown): void {
    this.#dismissWaiters({ reason });
    this.#letGo();
  }

  #dismissWaiters(failure: { reason: unknown } | null): void {
    for (let waiter; (waiter = this.#waiters.first) !== null;) {
      this.#waiters.remove(waiter);
      if (failure === null) waiter.end();
      else waiter.fail(failure.reason);
    }
  }

  close(): void {
    if (this.#closed) return;
    const { driver } = this;
    this.#closed = true;
    this.#letGo();
    driver.remove(this);
    driver.members.delete(this);
    driver.ignoreSteps(this);
    this.timer?.close();
    forget(this);
    if (this.#signal !== undefined) unsubscribe(this.#signal, this);
    this.#dismissWaiters(this.#failure);
  }

  abort(reason: unknown): void {
    if (!this.#closed) this.#failure = { reason };
    this.close();
  }
}

/** A margin as long as the period would never give the event loop back. */
export function checkMargin(
  spin: number,
  period: bigint,
  action: string,
): void {
  if (spin <= 0 || period === 0n || spin < period) return;
  throw new RangeError(
    `Cannot ${action}: spin must be shorter than the interval: ` +
      `received a spin of ${spin} ns and an interval of ${period} ns`,
  );
}
