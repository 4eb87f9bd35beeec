// The state of one timer that can be set, awaited and taken from many times.
//
// It is made of a setting, whose grid says what is due; the waiters, who get the
// ticks; and one entry in the driver's queue, which stands for the grid's next
// deadline. Each method changes the setting or the waiters, and then calls
// `reconcile`, which decides whether the entry is queued and the process held. The
// driver takes the entry out again when it is due.
//
// This class is for a timer that its clock's queue wakes. own_timer_state.ts has what
// differs for one that keeps a timer of its own armed, as on a CPU clock.
//
// Ground rules:
// - Counts come from the clock and the grid, never from wake-ups.
// - A tick goes to exactly one taker, and to the oldest waiter if there is one.
// - A method that throws has changed nothing.
// - Once closed it stays closed, has no waiters, and owns nothing.

import type { Driver } from "../driver/driver.ts";
import {
  type Completion,
  Entry,
  type EntryOptions,
  type EntryOwner,
} from "../driver/entry.ts";
import type { ClockStepListener } from "../driver/step_listeners.ts";
import { TimerError } from "../errors/timer_error.ts";
import {
  type ClockInfo,
  type ItimerKind,
  MONOTONIC,
  REALTIME,
} from "../time/clock_table.ts";
import type { Itimerspec, Tick } from "../time/expiration.ts";
import { COALESCE, type Grid, type MissedPolicy } from "../time/grid.ts";
import { clamp, MAX_NANOS, NEVER } from "../time/nanos.ts";
import { type Abortable, subscribe, unsubscribe } from "./abort.ts";
import { CallerQueue } from "./caller_queue.ts";
import { forget } from "./collector.ts";
import { DISARMED, Setting } from "./setting.ts";
import type { Ending, Waiter } from "./waiter_queue.ts";
import { measureOffset } from "./wall_offset.ts";

export type TimerKind =
  | { readonly name: "timer" }
  | { readonly name: "itimer"; readonly which: ItimerKind }
  | {
    /** A job is a ticker that counts as awaited even while its callback runs. */
    readonly name: "ticker" | "job";
    readonly missed: MissedPolicy;
    /** What its grid does when the clock is set back. */
    readonly stepBack: "wait" | "rejoin";
  };

/** What has changed. After "grid", the next deadline may have moved. */
export type Change = "grid" | "waiters";

type Life = { readonly kind: "open" } | Ending;

const OPEN: Life = { kind: "open" };

/** Each error that refused the use of a closed timer, and that timer. */
const refusals = new WeakMap<object, TimerState>();

export class TimerState implements EntryOwner, Abortable, ClockStepListener {
  readonly driver: Driver;
  readonly clock: ClockInfo;
  /** The `spin` option, which counts only while somebody waits. */
  readonly spin: number;
  /** The `signal` option. */
  readonly signal: AbortSignal | undefined;
  /** Called once it has closed, by any means. */
  onClosed: (() => void) | null = null;
  protected readonly entry: Entry;
  readonly #kind: TimerKind;
  readonly #missed: MissedPolicy;
  readonly #waiters = new CallerQueue();
  #life: Life = OPEN;
  #setting = DISARMED;
  #isPersistent: boolean;
  #holdsProcess = false;

  constructor(driver: Driver, options: EntryOptions, kind: TimerKind) {
    this.driver = driver;
    this.clock = options.clock;
    this.spin = options.spin;
    this.#kind = kind;
    this.#missed = "missed" in kind ? kind.missed : COALESCE;
    this.signal = options.signal;
    this.#isPersistent = options.persistent;
    this.entry = this.createEntry(kind, options.slack);
    driver.members.add(this);
    if (this.signal !== undefined) subscribe(this.signal, this);
    if (this.rejoinsAfterStep) {
      this.closeOnError(() => driver.stepListeners.add(this));
    }
    if (this.signal?.aborted) this.abort(this.signal.reason);
  }

  protected createEntry(kind: TimerKind, slack: number): Entry {
    const entry = new Entry(this, "punctual", slack);
    // A Timer is always one kernel timer. A ticker needs none of its own.
    if (kind.name === "timer") {
      entry.timer = this.driver.connection.createTimer(this.clock, entry);
    }
    return entry;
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
    return this.#life.kind !== "open";
  }

  /** The reason of its `signal`, if that is what closed it. */
  get abortReason(): unknown {
    const [life, reason] = [this.#life, this.signal?.reason];
    return life.kind === "failed" && life.reason === reason
      ? reason
      : undefined;
  }

  get setting(): Setting {
    return this.#setting;
  }

  /** The clock that the deadlines are on. */
  get gridClock(): ClockInfo {
    return this.#setting.ignoresSteps ? MONOTONIC : this.clock;
  }

  get isAwaited(): boolean {
    return this.#waiters.first !== null;
  }

  /** Whether it has no `slack`, and is on a clock for which the thread is woken early. */
  get isPunctual(): boolean {
    return this.entry.kind === "punctual" && this.entry.slack === 0;
  }

  get holdsProcess(): boolean {
    return this.#holdsProcess;
  }

  get rejoinsAfterStep(): boolean {
    return "stepBack" in this.#kind && this.#kind.stepBack === "rejoin" &&
      this.clock.isSettable;
  }

  /** Leaving a ticker's loop closes it. A timer outlives its loops. */
  get endsWithLoop(): boolean {
    return this.#kind.name === "ticker";
  }

  checkOpen(action: string): void {
    const life = this.#life;
    if (life.kind === "open") return;
    const why = life.kind === "failed" ? " by an abort or a failure" : "";
    const refusal = new TimerError(
      `Cannot ${action}: it has been closed${why}; create a new one`,
      { code: "EINVAL", ...(life.kind === "failed" && { cause: life.reason }) },
    );
    refusals.set(refusal, this);
    throw refusal;
  }

  /** Whether `checkOpen` threw this error. */
  hasRefusedWith(error: object): boolean {
    return refusals.get(error) === this;
  }

  /** Waits on an aborted timer fail with the reason, whenever they begin. */
  checkAwaitable(): void {
    if (this.#life.kind === "open") return;
    if (this.#life.kind === "failed") throw this.#life.reason;
    this.checkOpen("wait for timer");
  }

  now(clock: ClockInfo = this.gridClock): bigint {
    return this.driver.backend.now(clock);
  }

  /** Reads the clock, and keeps an expiration that a step back would undo. */
  look(): bigint {
    const [now, { queue }] = [this.now(), this.entry];
    if (queue?.clock.isSettable) {
      queue.observe();
      if (this.entry.staysDue) this.#keepExpired();
    }
    return now;
  }

  /** Makes the entry's deadline due for good, whatever the clock shows later. */
  #keepExpired(): void {
    const { grid } = this.#setting;
    // Once it has been kept, the grid may have rejoined far before that deadline.
    if (!grid.hasBacklog) grid.setAside(this.entry.deadline);
  }

  get(): Itimerspec {
    if (this.#setting === DISARMED) return { value: 0n, interval: 0n };
    return this.describe(this.look());
  }

  describe(now: bigint): Itimerspec {
    const { grid } = this.#setting;
    const left = grid.timeLeft(now);
    if (left === null) return { value: 0n, interval: 0n };
    return {
      value: clamp(left, 0n, MAX_NANOS),
      interval: clamp(grid.interval, 0n, MAX_NANOS),
    };
  }

  /** A relative grid ignores steps of the "realtime" clock. */
  start(
    placement: "absolute" | "relative",
    place: (now: bigint) => Grid,
    autoClose = false,
  ): void {
    const ignoresSteps = placement === "relative" && this.clock === REALTIME;
    const offset = ignoresSteps ? measureOffset(this.driver.backend) : null;
    const grid = place(this.now(ignoresSteps ? MONOTONIC : this.clock));
    this.adopt(new Setting(grid, autoClose, offset));
  }

  adopt(setting: Setting): void {
    const [{ grid }, previous] = [setting, this.#setting];
    checkMargin(this.spin, grid.interval, "set timer");
    this.#setting = setting;
    try {
      if (this.entry.timer === null) this.driver.reserve(this.gridClock);
      this.reconcile("grid");
    } catch (error) {
      this.#setting = previous;
      this.#reconcileOrFail("waiters");
      throw error;
    }
  }

  /** Changes the grid in place, as of now. */
  steer(change: (grid: Grid, now: bigint) => void): void {
    change(this.#setting.grid, this.look());
    this.#reconcileOrFail("grid");
  }

  stepped(step: bigint): void {
    if (step > 0n || this.closed || !this.gridClock.isSettable) return;
    this.steer((grid, now) => grid.rejoin(-step, now));
  }

  setPersistent(isPersistent: boolean): void {
    this.#isPersistent = isPersistent;
    this.#reconcileOrFail("waiters");
  }

  /** If the timer is closed, the waiter is told so at once. */
  enqueue(waiter: Waiter): void {
    this.#waiters.join(waiter, this.entry.queue?.reading);
    if (this.#life.kind === "open") this.#reconcileOrFail("waiters");
    else this.#waiters.dismissAll(this.#life);
  }

  withdraw(waiter: Waiter): void {
    this.#waiters.remove(waiter);
    this.#reconcileOrFail("waiters");
  }

  /**
   * Brings the hold and the entry into line with the state. If it throws, the entry is as
   * it was.
   */
  protected reconcile(change: Change): void {
    const { entry } = this;
    const isArmed = this.#life.kind === "open" &&
      this.#setting.grid.next !== null;
    // First, since the driver plans differently while nothing holds the process.
    this.holdIf(isArmed);
    // A step back must not undo a deadline, even if nobody waits for it. After one has
    // passed unread the entry stays out, so an unread timer costs nothing.
    const isWanted = isArmed && (this.isAwaited ||
      (this.gridClock.isSettable &&
        (change === "grid" || entry.queue !== null)));
    if (isWanted) this.queue(change, 0n);
    else if (entry.queue !== null) this.driver.remove(entry);
  }

  /** Holds the process if a wait could end, and the program is there to hear it. */
  protected holdIf(canEnd: boolean): void {
    const holds = canEnd && this.#isPersistent &&
      (this.#waiters.first !== null || this.#kind.name === "job");
    if (holds === this.#holdsProcess) return;
    if (holds) this.driver.holds.acquire();
    else this.driver.holds.release();
    this.#holdsProcess = holds;
  }

  /** `period` is for a timer of its own. */
  protected queue(change: Change, period: bigint): void {
    const { entry } = this;
    const waiter = this.#waiters.first;
    const spin = waiter === null ? 0 : this.spin;
    const isInPlace = change === "waiters" && entry.queue !== null;
    if (isInPlace && entry.spin === spin) return;
    entry.spin = spin;
    const clock = this.gridClock;
    const { grid } = this.#setting;
    this.driver.put(entry, {
      clock,
      deadline: grid.next ?? NEVER,
      period,
      staysDue: clock.isSettable && grid.hasBacklog,
      isForJob: waiter?.repeats === true,
      readyAt: this.#waiters.firstReadyAt(grid),
    });
  }

  /** For a change that has no caller to throw to. */
  #reconcileOrFail(change: Change): void {
    try {
      this.reconcile(change);
    } catch (error) {
      this.driver.remove(this.entry);
      this.fail(error);
    }
  }

  prepare(time: bigint): Completion {
    if (this.entry.staysDue) this.#keepExpired();
    if (this.isAwaited) return this.prepareTake(time);
    // Not before the spin, or poll() could find the tick early.
    return () => this.gridClock.isSettable && this.#keepExpired();
  }

  /**
   * Takes what is due at `time`, for the oldest waiter or else the caller. The
   * completion brings the tick up to date, hands it over and returns it.
   */
  prepareTake(time: bigint): Completion<Tick | null> {
    const setting = this.#setting;
    const missed = this.#missed;
    const waiter = this.#waiters.first;
    // A relative "realtime" timer reads the wall clock as it takes, and "delay" starts
    // its grid from the take. So for these the take cannot be done ahead.
    if (setting.ignoresSteps || missed.restarts) {
      return (now) => {
        const tick = this.#take(now);
        return tick && this.#handOver(tick, waiter, this.#queueNext());
      };
    }
    const tick = this.#take(time);
    if (tick === null) return () => null;
    const outcome = this.#queueNext();
    return (now) => {
      // The thread may have lost its CPU during the spin, and more be due by now.
      const hasMerged = now > time && setting.update(tick, now, missed);
      return this.#handOver(
        tick,
        waiter,
        hasMerged ? this.#queueNext() : outcome,
      );
    };
  }

  #take(now: bigint): Tick | null {
    const setting = this.#setting;
    const waiter = this.#waiters.first;
    // What the clock has reached stays due, even if this take leaves it for later.
    if (this.gridClock.isSettable && this.#missed.spare !== 0n) {
      setting.grid.setAside(now);
    }
    this.#waiters.advance(setting.grid, now, this.#missed);
    const tick = setting.take(this.driver.backend, now, this.#missed);
    // The entry may have left the queue for a deadline that a step back has undone.
    if (tick === null) this.#reconcileOrFail("waiters");
    else if (waiter !== null && !waiter.repeats) this.#waiters.remove(waiter);
    return tick;
  }

  /**
   * Queues the next deadline before a tick is handed over, since a callback may change
   * anything. A failure has to wait until after that, for it closes a job.
   */
  #queueNext(): "done" | "failed" {
    try {
      if (!this.#setting.autoClose) this.reconcile("grid");
      return "done";
    } catch {
      this.driver.remove(this.entry);
      return "failed";
    }
  }

  #handOver(
    tick: Tick,
    waiter: Waiter | null,
    queueing: "done" | "failed",
  ): Tick {
    const { autoClose } = this.#setting;
    waiter?.deliver(tick);
    if (autoClose) this.close();
    else if (queueing === "failed") this.#reconcileOrFail("grid");
    return tick;
  }

  /** Takes what is due now, as `prepareTake` does. */
  #takeDue(): Tick | null {
    const now = this.look();
    return this.prepareTake(now)(now);
  }

  /** A pending expiration belongs to those who were already waiting. */
  poll(): Tick | null {
    return this.isAwaited ? null : this.#takeDue();
  }

  /** Does what the driver would, for while the thread is blocked. */
  serveFirstWaiter(): Tick | null {
    return this.#takeDue();
  }

  /** Rejects its waiters, and stays open. */
  fail(reason: unknown): void {
    this.#waiters.dismissAll({ kind: "failed", reason });
    this.#reconcileOrFail("waiters");
  }

  close(): void {
    this.#end({ kind: "closed" });
  }

  abort(reason: unknown): void {
    this.#end({ kind: "failed", reason });
  }

  #end(ending: Ending): void {
    if (this.closed) return;
    this.#life = ending;
    this.reconcile("grid");
    this.driver.members.delete(this);
    this.driver.stepListeners.delete(this);
    this.entry.timer?.close();
    forget(this);
    if (this.signal !== undefined) unsubscribe(this.signal, this);
    this.#waiters.dismissAll(ending);
    this.onClosed?.();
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
