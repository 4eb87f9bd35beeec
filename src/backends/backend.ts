// What the driver needs from below: clocks, and timers that fire once. kernel/,
// web/ and fake/ implement it.

import type { ClockInfo, ItimerKind } from "../time/clock_table.ts";

export interface Backend {
  now(clock: ClockInfo): bigint;
  resolution(clock: ClockInfo): bigint;
  /** Names the clock's zero, as "boot/detail". */
  origin(clock: ClockInfo): string;
  processClockId(pid: number): number;
  threadClockId(): number;
  /** For this thread. It is called again only after `listener.fail`. */
  connect(listener: WakeListener, action: string): Connection;
}

/** The driver, as a backend sees it. */
export interface WakeListener {
  /** Answers a ring. The owners of the timers that fired have been woken. */
  onRing(): void;
  /** Delivers one deadline at once. Call it only from a task of its own. */
  deliverNow(): void;
  /** The wall clock has been set. */
  stepped(step: bigint, observed: bigint): void;
  /** No timer will wake its owner again. */
  fail(reason: unknown): void;
}

/** How far ahead of a target to wake. native/src/wake/lead.rs has the same codes. */
export const Lead = { NONE: 0, USUAL: 1, WIDE: 2 } as const;
export type Lead = typeof Lead[keyof typeof Lead];

/** In the order of `Action` in native/src/watchdog/action.rs. */
export const WATCHDOG_ACTIONS = ["report", "exit", "abort"] as const;

export interface WatchdogRequest {
  readonly limit: bigint;
  readonly action: typeof WATCHDOG_ACTIONS[number];
  readonly isAuto: boolean;
  /** How its line begins. */
  readonly label: string;
}

export interface BackendWatchdog {
  readonly stalls: number;
  feed(): void;
  close(): void;
}

export interface TuningRequest {
  readonly priority?: number;
  readonly cpus?: readonly number[];
}

/** One thread's link to a backend. Only the kernel's has the optional methods. */
export interface Connection {
  /** Whether time passes while the program runs. */
  readonly isRealTime: boolean;
  /** Whether a ring that is made while answering one comes in the same turn. */
  readonly hasDoorbell?: boolean;
  /** Whether a deadline comes only when its own timer fires, whatever the clock says. */
  readonly followsTimers?: boolean;
  /** Whether one timer, armed for the first, can serve all of a clock's deadlines. */
  sharesTimer(clock: ClockInfo): boolean;
  /** Whether a deadline matters even while nobody awaits it. */
  tracksUnread(clock: ClockInfo): boolean;
  createTimer(clock: ClockInfo, owner: TimerOwner): BackendTimer;
  createItimer(kind: ItimerKind, owner: TimerOwner): BackendTimer;
  /** The cheapest way to read that clock, which cannot fail. */
  monotonicNow(): bigint;
  /** Has `listener.onRing` called from the event loop. */
  ring(): void;
  keepAlive(wanted: boolean): void;
  /** Starts or stops the calls of `listener.stepped`. */
  watchSteps(wanted: boolean): void;
  /**
   * Holds the thread no longer than until `target`, or until `limit` on the
   * monotonic clock. It may return sooner. One of the two is not null. Returns
   * whether the target is now so near that the caller should `spin` to it.
   */
  block(
    clock: ClockInfo,
    target: bigint | null,
    limit: bigint | null,
    lead: Lead,
  ): boolean;
  /**
   * Busy-waits until `deadline`, and returns the clock. It stops if the clock is
   * set back. One that `yields` also stops when any timer fires; any other must be
   * for under a millisecond.
   */
  spin?(clock: ClockInfo, deadline: bigint, yields: boolean): bigint;
  /** Adds or removes a time on a settable clock that `takeReached` must not miss. */
  mark?(clock: ClockInfo, time: bigint, wanted: boolean): void;
  /** The highest reading that the clock has shown since the last call, or zero. */
  takeReached?(clock: ClockInfo): bigint;
  /** Replaces the thread's tuning, and returns whether its slice is short. */
  tune?(request: TuningRequest | null): boolean;
  watch?(request: WatchdogRequest): BackendWatchdog;
}

export interface BackendTimer {
  /** Whether the watched task had ended at the last `now()`. */
  readonly ended: boolean;
  now(): bigint;
  /**
   * Wakes the owner at least once from now on, though perhaps too soon. The
   * deadline is on the timer's own clock unless it is `onMonotonic`. `period` says
   * how much later the next is likely to be, or is zero.
   */
  arm(deadline: bigint, onMonotonic: boolean, period: bigint): void;
  /**
   * Like `arm`, but early enough for the thread to be running at `target`. Returns
   * true, and arms nothing, if that is so near that the caller should spin to it.
   */
  wakeBy?(clock: ClockInfo, target: bigint, lead: Lead): boolean;
  /** Its deadline has been served. */
  acknowledge?(): void;
  disarm(): void;
  close(): void;
}

export interface TimerOwner {
  /** A hint to look at the clock. The backend calls `onRing` afterwards. */
  wake(): void;
}
