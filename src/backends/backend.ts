// The native layer as the rest of the package sees it. The kernel implements
// it in kernel/, and FakeClock in fake/.

import type { ClockInfo, ItimerKind } from "../time/clock_table.ts";

export interface Backend {
  /** A simulation must know each next deadline, exactly and with no spin margin. */
  readonly isSimulated: boolean;
  now(clock: ClockInfo): bigint;
  resolution(clock: ClockInfo): bigint;
  /** Names the clock's zero, as "boot/detail". */
  origin(clock: ClockInfo): string;
  processClockId(pid: number): number;
  threadClockId(): number;
  createTimer(clock: ClockInfo, owner: AlarmOwner): Alarm;
  createItimer(kind: ItimerKind, owner: AlarmOwner): Alarm;
}

/**
 * A one-shot timer that wakes its owner from the event loop. A `steady`
 * deadline is on the monotonic clock, whatever the alarm's own.
 */
export interface Alarm {
  /** Whether the watched task had ended at the last `now()`. */
  readonly ended: boolean;
  now(): bigint;
  /** Wakes the owner at least once from now on, though perhaps too soon. */
  arm(deadline: bigint, steady: boolean): void;
  /** From inside a wake: busy-waits for `delay`, and wakes the owner again. */
  spin(delay: bigint): void;
  disarm(): void;
  /**
   * Holds the thread no longer than until `deadline`, or until `limit` on the
   * monotonic clock. It may return sooner. One of the two is not null.
   */
  block(
    deadline: bigint | null,
    steady: boolean,
    margin: bigint,
    limit: bigint | null,
  ): void;
  keepAlive(wanted: boolean): void;
  close(): void;
}

export interface AlarmOwner {
  /** A hint to look at the clock. Returns whether it settled a promise. */
  wake(): boolean;
  /** The alarm will never wake its owner again, and must be closed. */
  abort(reason: unknown): void;
}
