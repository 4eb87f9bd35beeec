// What the core needs from below: clocks, and one-shot alarms. kernel/, web/ and
// fake/ implement it.

import type { ClockInfo, ItimerKind } from "../time/clock_table.ts";

export interface Backend {
  now(clock: ClockInfo): bigint;
  resolution(clock: ClockInfo): bigint;
  /** Names the clock's zero, as "boot/detail". */
  origin(clock: ClockInfo): string;
  processClockId(pid: number): number;
  threadClockId(): number;
  /** For this thread. It is called again only after `driver.fail`. */
  connect(driver: WakeListener, action: string): Connection;
}

/** The core, as a backend sees it. */
export interface WakeListener {
  /** Serves what is due in this turn of the event loop, or else the next. */
  ring(): void;
  /** The same, but serves the first at once. Only from a task of its own. */
  serveNow(): void;
  /** The wall clock has been set. */
  stepped(step: bigint, observed: bigint): void;
  /** No alarm will wake its owner again. */
  fail(reason: unknown): void;
}

/** How to share the thread with I/O, in nanoseconds. */
export interface Pace {
  /** The longest run of deliveries without a rest. */
  readonly stretch: number;
  /** An alarm this far ahead makes the event loop poll its descriptors. */
  readonly rest: number;
  /** Whether wake-ups are fine enough to be fired early and spun out. */
  readonly isFine: boolean;
}

export interface TuningRequest {
  readonly priority?: number;
  readonly cpus?: readonly number[];
}

export interface Connection {
  /** Null where time does not pass while the program runs. */
  readonly pace: Pace | null;
  /** Whether one alarm, armed for the first, can serve all of a clock's deadlines. */
  sharesTimer(clock: ClockInfo): boolean;
  /** Whether a deadline matters even while nobody awaits it. */
  tracksUnread(clock: ClockInfo): boolean;
  createTimer(clock: ClockInfo, owner: TimerOwner): BackendTimer;
  /** One that wakes this thread itself, if that can be had. */
  createDirectTimer(clock: ClockInfo, owner: TimerOwner): BackendTimer | null;
  createItimer(kind: ItimerKind, owner: TimerOwner): BackendTimer;
  /** Wakes the owners of alarms that have fired, without waiting to be told. */
  collect(): void;
  keepAlive(wanted: boolean): void;
  /**
   * Holds the thread no longer than until `deadline`, or until `limit` on the
   * monotonic clock. It may return sooner. One of the two is not null.
   */
  block(clock: ClockInfo, deadline: bigint | null, limit: bigint | null): void;
  /** Busy-waits to a monotonic time or, if it `yields`, an alarm. Returns that clock. */
  spin(until: bigint, yields: boolean): bigint;
  /**
   * From this monotonic time on, prompts the kernel to give the thread a CPU. Null
   * cancels. Returns whether that can be done.
   */
  nudge(at: bigint | null): boolean;
  /** How long this thread has waited for a CPU in all, or zero if it is not known. */
  queueTime(): bigint;
  /** The CPU time of this thread, or zero if it is not known. */
  cpuTime(): bigint;
  /** Adds or removes a deadline on a settable clock that `takeReached` must not miss. */
  mark(clock: ClockInfo, deadline: bigint, wanted: boolean): void;
  /** A reading that the clock has shown since the last call, or zero. */
  takeReached(clock: ClockInfo): bigint;
  /** Starts or stops the calls of `driver.stepped`. */
  watchSteps(wanted: boolean): void;
  /** Replaces the thread's tuning, and returns whether its slice is short. */
  tune(request: TuningRequest | null): boolean;
}

export interface BackendTimer {
  /** Whether the watched task had ended at the last `now()`. */
  readonly ended: boolean;
  now(): bigint;
  /**
   * Wakes the owner at least once from now on, though perhaps too soon. A `steady`
   * deadline is on the monotonic clock, whatever the alarm's own. `period` says
   * how much later the next is likely to be, or is zero.
   */
  arm(deadline: bigint, onMonotonic: boolean, period: bigint): void;
  /** Its deadline has been served. */
  acknowledge(): void;
  disarm(): void;
  close(): void;
}

export interface TimerOwner {
  /** A hint to look at the clock. The backend rings the driver afterwards. */
  wake(): void;
}
