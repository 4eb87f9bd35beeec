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
  /** Delivers one deadline before it returns, for a library of fake timers. */
  deliverNow(): void;
  /** The wall clock has been set. */
  stepped(step: bigint, observed: bigint): void;
  /** No timer will wake its owner again. */
  fail(reason: unknown): void;
}

/** One thread's link to a backend. */
export interface Connection {
  /**
   * - "real": time passes while the program runs.
   * - "fake": it passes only when a test says so.
   * - "followed": it is a fake-timer library's, and a deadline comes only when that
   *   library fires its timer, whatever the clock says.
   */
  readonly timeKind: "real" | "fake" | "followed";

  // Only the kernel's connection has these four capabilities.
  /** Runs all pending microtasks and nextTick callbacks. Call it only from `onRing`. */
  readonly drain: (() => void) | null;
  readonly spinner: Spinner | null;
  readonly wallWatch: WallWatch | null;
  readonly threadControl: ThreadControl | null;

  /** Whether one timer, armed for the first, can serve all of a clock's deadlines. */
  sharesTimer(clock: ClockInfo): boolean;
  createTimer(clock: ClockInfo, owner: TimerOwner): BackendTimer;
  createItimer(kind: ItimerKind, owner: TimerOwner): BackendTimer;
  /** The cheapest way to read that clock, which cannot fail. */
  monotonicNow(): bigint;
  /** Has `listener.onRing` called from the event loop. */
  ring(): void;
  /** Wakes the owners of the timers that have fired, without waiting for their ring. */
  wakeAhead(): void;
  keepAlive(wanted: boolean): void;
  /** Starts or stops the calls of `listener.stepped`. */
  watchSteps(wanted: boolean): void;
  /**
   * Holds the thread no longer than until `target`, or until `limit` on the
   * monotonic clock. It may return sooner. One of the two is not null. It says to
   * stay awake once the target is so near that the caller should spin to it.
   */
  block(
    clock: ClockInfo,
    target: bigint | null,
    limit: bigint | null,
    lead: Lead,
  ): "slept" | "stay-awake";
}

/** Only the kernel wakes a thread a lead early, and to well within a millisecond. */
export function isKernel(connection: Connection): boolean {
  return connection.spinner !== null;
}

/** Either a timer will ring in time, or the time is too near to sleep for. */
export type Plan = "armed" | "stay-awake";

/** How far ahead of a target to wake. native/src/wake/lead.rs has the same codes. */
export const Lead = { NONE: 0, USUAL: 1, WIDE: 2 } as const;
export type Lead = typeof Lead[keyof typeof Lead];

/**
 * Precise wake-ups: a backend that has this wakes the thread a lead early, and the
 * rest is spun out. Both methods return the clock, and stop if it is set back.
 */
export interface Spinner {
  /** Busy-waits for a deadline that is under a millisecond away. */
  spinTo(clock: ClockInfo, deadline: bigint): bigint;
  /** Busy-waits for any length of time, but stops as soon as some timer fires. */
  spinTowards(clock: ClockInfo, deadline: bigint): bigint;
}

/** Tells whether a settable clock reached a time, even if it was then set back. */
export interface WallWatch {
  /** Adds a time that `takeReached` must not miss. */
  mark(clock: ClockInfo, time: bigint): void;
  unmark(clock: ClockInfo, time: bigint): void;
  /** The highest reading that the clock has shown since the last call, or zero. */
  takeReached(clock: ClockInfo): bigint;
}

export interface ThreadControl {
  /** Replaces what was asked of the thread, and returns whether its slice is short. */
  tune(request: TuningRequest): boolean;
  /**
   * Ends what was asked of the thread. With "automatic", it keeps or gets the tuning that
   * takes no options, unless that could cost anybody anything. It never throws.
   */
  untune(to: "original" | "automatic"): void;
  watch(request: WatchdogRequest): BackendWatchdog;
}

/** The size of the C library's `cpu_set_t`. */
export const MOST_CPUS = 1024;

export interface TuningRequest {
  readonly priority?: number | undefined;
  readonly cpus?: readonly number[] | undefined;
}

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

export interface BackendTimer {
  /** Names the watched task, if its clock has one. Unlike a pid, it names no later task. */
  readonly task: string | null;
  /** Whether the watched task had ended at the last `now()`. */
  readonly ended: boolean;
  now(): bigint;
  /**
   * Wakes the owner at least once from now on, though perhaps too soon. `clock` is
   * the timer's own, or the monotonic one. `period` says how much later the next
   * deadline is likely to be, or is zero.
   */
  arm(clock: ClockInfo, deadline: bigint, period: bigint): void;
  /** Like `arm`, but early enough for the thread to be running at `target`. */
  wakeBy(clock: ClockInfo, target: bigint, lead: Lead): Plan;
  /**
   * A timer on a CPU clock may fail to fire. While it is awaited, its owner is woken all
   * the same, within 100 ms of real time from its deadline or the end of its task.
   */
  setAwaited(isAwaited: boolean): void;
  /** Its deadline has been served. A fake timer stays due until it hears this. */
  acknowledge(): void;
  disarm(): void;
  close(): void;
}

export interface TimerOwner {
  /** A hint to look at the clock. The backend calls `onRing` afterwards. */
  wake(): void;
}
