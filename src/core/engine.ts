// One timer's state: its schedule, its waiters and the alarm that serves them.
//
// The alarm is armed for one deadline at a time, and again only when somebody
// waits, so a timer that nobody reads costs nothing. Counts come from the clock.

import { type Abortable, timerSignals } from "./abort.ts";
import { activeBackend } from "../backends/active_backend.ts";
import { complaint } from "../errors/arguments.ts";
import type { Alarm, AlarmOwner, Backend } from "../backends/backend.ts";
import {
  type ClockInfo,
  type ItimerKind,
  MONOTONIC,
  REALTIME,
  watchesTask,
} from "../time/clock_table.ts";
import { forget } from "./collector.ts";
import { TimerError } from "../errors/timer_error.ts";
import type { Expiration, Itimerspec } from "../time/expiration.ts";
import { MAX_NANOS } from "../time/nanos.ts";
import { judgeWake, type MissedPolicy, Schedule } from "../time/schedule.ts";
import { type Waiter, WaiterQueue } from "./waiter_queue.ts";
import { followStep, measureOffset } from "./wall_offset.ts";

export interface EngineOptions {
  readonly clock: ClockInfo;
  readonly signal: AbortSignal | undefined;
  readonly persistent: boolean;
  readonly spin: bigint;
}

/** Everything that one `set()` decides. */
export class Setting extends Schedule {
  autoClose: boolean;
  /** Not null when the deadlines are monotonic but stand for wall time. */
  wallOffset: bigint | null;

  constructor(
    first: bigint | null,
    interval: bigint,
    autoClose: boolean,
    wallOffset: bigint | null,
  ) {
    super(first, interval);
    this.autoClose = autoClose;
    this.wallOffset = wallOffset;
  }
}

/** Shared, since nothing changes a setting that has no deadline. */
const DISARMED = new Setting(null, 0n, false, null);

export class Engine implements AlarmOwner, Abortable {
  readonly backend: Backend;
  readonly clock: ClockInfo;
  readonly alarm: Alarm;
  readonly spin: bigint;
  readonly waiters: WaiterQueue = new WaiterQueue();
  setting: Setting = DISARMED;
  missed: MissedPolicy = "coalesce";
  closed = false;
  /** Why it closed, if the program did not ask for it. */
  failure: { reason: unknown } | null = null;
  readonly #signal: AbortSignal | undefined;
  #persistent: boolean;
  /** Whether the alarm is sure to wake us for `setting.next`. */
  #wakeIsComing = false;

  constructor(options: EngineOptions, itimer?: ItimerKind) {
    options.signal?.throwIfAborted();
    this.backend = activeBackend();
    this.clock = options.clock;
    this.spin = options.spin;
    this.#persistent = options.persistent;
    this.#signal = options.signal;
    this.alarm = itimer === undefined
      ? this.backend.createTimer(this.clock, this)
      : this.backend.createItimer(itimer, this);
    if (this.#signal !== undefined) timerSignals.add(this.#signal, this);
  }

  checkOpen(action: string): void {
    if (!this.closed) return;
    const why = this.failure === null ? "" : " by an abort or a failure";
    throw new TimerError(
      `Cannot ${action}: it has been closed${why}; create a new one`,
      { code: "EINVAL", ...(this.failure && { cause: this.failure.reason }) },
    );
  }

  /** Waits on an aborted timer fail with the reason, whenever they begin. */
  checkAwaitable(): void {
    if (this.failure !== null) throw this.failure.reason;
    this.checkOpen("wait for timer");
  }

  /** Reads the clock that the setting's deadlines are on. */
  now(setting: Setting = this.setting): bigint {
    if (setting.wallOffset === null) return this.alarm.now();
    return this.backend.now(MONOTONIC);
  }

  get(): Itimerspec {
    if (this.setting.next === null) return { value: 0n, interval: 0n };
    return this.#describe(this.now());
  }

  #describe(now: bigint): Itimerspec {
    const deadline = this.alarm.ended ? null : this.setting.upcoming(now);
    if (deadline === null) return { value: 0n, interval: 0n };
    return { value: deadline - now, interval: this.setting.interval };
  }

  /** Here a delay of zero expires at once. */
  startAfter(delay: bigint, interval: bigint, autoClose: boolean): Itimerspec {
    const offset = this.clock === REALTIME ? measureOffset(this.backend) : null;
    const setting = new Setting(null, interval, autoClose, offset);
    setting.next = this.now(setting) + delay;
    return this.adopt(setting, this.get());
  }

  startAt(deadline: bigint, interval: bigint, autoClose: boolean): Itimerspec {
    // The reading tells whether a watched task is still there.
    if (watchesTask(this.clock)) this.alarm.now();
    const setting = new Setting(deadline, interval, autoClose, null);
    return this.adopt(setting, this.get());
  }

  extend(extra: bigint, interval?: bigint, autoClose?: boolean): Itimerspec {
    const { setting } = this;
    const now = this.now();
    const previous = this.#describe(now);
    if (previous.value === 0n) {
      return this.startAfter(extra, interval ?? 0n, autoClose ?? false);
    }
    if (previous.value + extra > MAX_NANOS) {
      const problem = "value would put the deadline over 2^63 - 1 ns away";
      throw new RangeError(complaint("extend timer", problem, extra));
    }
    const extended = new Setting(
      now + previous.value + extra,
      interval ?? setting.interval,
      autoClose ?? setting.autoClose,
      setting.wallOffset,
    );
    return this.adopt(extended, previous);
  }

  disarm(): Itimerspec {
    return this.adopt(DISARMED, this.get());
  }

  /** Changes nothing if it throws. Passes `previous` through. */
  adopt(setting: Setting, previous: Itimerspec): Itimerspec {
    if (setting.next === null) this.alarm.disarm();
    else {
      if (this.alarm.ended) throw taskEnded("set timer");
      checkMargin(this.spin, setting.interval, "set timer");
      this.#arm(setting, setting.next);
    }
    this.setting = setting;
    this.#wakeIsComing = setting.next !== null;
    this.#serveWaiters();
    return previous;
  }

  #arm(setting: Setting, deadline: bigint): void {
    const spins = this.spin !== 0n && !this.backend.isSimulated;
    const early = spins ? deadline - this.spin : deadline;
    this.alarm.arm(early, setting.wallOffset !== null);
  }

  setPersistent(persistent: boolean): void {
    this.#persistent = persistent;
    this.#serveWaiters();
  }

  enqueue(waiter: Waiter): void {
    this.waiters.push(waiter);
    this.#serveWaiters();
  }

  withdraw(waiter: Waiter): void {
    this.waiters.remove(waiter);
    this.#serveWaiters();
    if (this.spin !== 0n && this.waiters.first === null) {
      // Arming again ends a spin that nobody would benefit from.
      this.#wakeIsComing = false;
      this.#ensureWake();
    }
  }

  /** Brings the alarm into line after any change of waiters or setting. */
  #serveWaiters(): void {
    if (this.closed) return;
    const awaited = this.waiters.first !== null;
    const willSettle = this.setting.next !== null || this.alarm.ended;
    this.alarm.keepAlive(awaited && willSettle && this.#persistent);
    if (awaited) this.#ensureWake();
  }

  #ensureWake(): void {
    if (this.#wakeIsComing) return;
    const { setting } = this;
    // Even a disarmed timer's waiters must learn that the task has ended.
    const taskMayEnd = watchesTask(this.clock) && !this.backend.isSimulated;
    if (setting.next === null && !taskMayEnd) return;
    try {
      this.#arm(setting, setting.next ?? MAX_NANOS);
      this.#wakeIsComing = true;
    } catch (error) {
      this.#rejectWaiters(error);
    }
  }

  wake(): boolean {
    this.#wakeIsComing = false;
    if (this.waiters.first === null) return false;
    const { next } = this.setting;
    const now = this.now();
    const verdict = judgeWake(next, now, this.spin);
    if (verdict === "deliver") return this.serveFirstWaiter(now);
    if (this.alarm.ended) this.#rejectWaiters(taskEnded("wait for timer"));
    else if (verdict === "spin" && next !== null) {
      this.alarm.spin(next - now);
      this.#wakeIsComing = true;
    } else this.#ensureWake();
    return this.waiters.first === null;
  }

  /** Returns whether there was a waiter, and an expiration for it. */
  serveFirstWaiter(now: bigint): boolean {
    const waiter = this.waiters.first;
    const expiration = waiter === null ? null : this.#consume(now);
    if (waiter === null || expiration === null) return false;
    this.waiters.remove(waiter);
    waiter.deliver(expiration);
    this.#afterTake();
    return true;
  }

  /** A pending expiration belongs to those who were already waiting. */
  take(now: bigint): Expiration | null {
    if (this.waiters.first !== null) return null;
    const expiration = this.#consume(now);
    if (expiration !== null) this.#afterTake();
    else if (this.alarm.ended) throw taskEnded("wait for timer");
    return expiration;
  }

  #consume(now: bigint): Expiration | null {
    const { setting, backend, missed } = this;
    if (setting.next === null || setting.next > now) return null;
    let observed = now;
    let scheduled: bigint;
    if (setting.wallOffset === null) scheduled = setting.take(now, missed);
    else {
      observed = backend.now(REALTIME);
      const offset = followStep(backend, setting.wallOffset, now, observed);
      setting.wallOffset = offset;
      scheduled = setting.take(observed - offset, missed) + offset;
    }
    const { overrun, count } = setting;
    return { overrun, count, scheduled, observed };
  }

  #afterTake(): void {
    if (this.setting.autoClose) return this.close();
    this.#wakeIsComing = false;
    this.#serveWaiters();
    // An alarm clock must wake the machine even while the program is elsewhere.
    if (this.clock.isAlarm || this.backend.isSimulated) this.#ensureWake();
  }

  #rejectWaiters(reason: unknown): void {
    this.#dismissWaiters({ reason });
    this.alarm.keepAlive(false);
  }

  #dismissWaiters(failure: { reason: unknown } | null): void {
    for (let waiter; (waiter = this.waiters.first) !== null;) {
      this.waiters.remove(waiter);
      if (failure === null) waiter.end();
      else waiter.fail(failure.reason);
    }
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.alarm.close();
    forget(this);
    if (this.#signal !== undefined) timerSignals.remove(this.#signal, this);
    this.#dismissWaiters(this.failure);
  }

  abort(reason: unknown): void {
    if (!this.closed) this.failure = { reason };
    this.close();
  }
}

/** A margin as long as the period would never give the event loop back. */
export function checkMargin(
  spin: bigint,
  period: bigint,
  action: string,
): void {
  if (spin === 0n || period === 0n || spin < period) return;
  throw new RangeError(
    `Cannot ${action}: spin must be shorter than the interval: ` +
      `received a spin of ${spin} ns and an interval of ${period} ns`,
  );
}

function taskEnded(action: string): TimerError {
  return new TimerError(
    `Cannot ${action}: the process or thread whose CPU time it counts has ended; close the timer`,
    { code: "ESRCH" },
  );
}
