// What the backends written in JavaScript share: they have no kernel to ask.

import { TimerError } from "../errors/timer_error.ts";
import {
  type ClockInfo,
  ITIMER_CLOCKS,
  type ItimerKind,
} from "../time/clock_table.ts";
import { SECOND } from "../time/nanos.ts";
import type {
  Backend,
  BackendTimer,
  Connection,
  Pace,
  TimerOwner,
  WakeListener,
} from "./backend.ts";

/** Not zero, since an absolute zero disarms, and with room for past instants. */
export const UPTIME_AT_START: bigint = 3_600n * SECOND;

export abstract class SoftBackend implements Backend, Connection {
  readonly pace: Pace | null = null;
  /** Null until the first timer. */
  driver: WakeListener | null = null;
  readonly #open = new Map<BackendTimer, ItimerKind | undefined>();

  abstract now(clock: ClockInfo): bigint;
  abstract block(
    clock: ClockInfo,
    deadline: bigint | null,
    limit: bigint | null,
  ): void;
  protected abstract newTimer(clock: ClockInfo, owner: TimerOwner): SoftTimer;

  get openTimers(): number {
    return this.#open.size;
  }

  resolution(): bigint {
    return 1n;
  }

  origin(): string {
    return "fake/0";
  }

  processClockId(pid: number): number {
    return -pid - 1 | 0;
  }

  threadClockId(): number {
    return -1;
  }

  connect(driver: WakeListener): Connection {
    this.driver = driver;
    return this;
  }

  sharesTimer(): boolean {
    return false;
  }

  tracksUnread(clock: ClockInfo): boolean {
    return clock.isSettable;
  }

  createTimer(
    clock: ClockInfo,
    owner: TimerOwner,
    kind?: ItimerKind,
  ): BackendTimer {
    const alarm = this.newTimer(clock, owner);
    this.#open.set(alarm, kind);
    return alarm;
  }

  createItimer(kind: ItimerKind, owner: TimerOwner): BackendTimer {
    if (this.#open.values().some((other) => other === kind)) {
      throw new TimerError(
        `Cannot create "${kind}" itimer: a process has one itimer of each kind, and this kind is open; close that one`,
        { code: "EBUSY" },
      );
    }
    return this.createTimer(ITIMER_CLOCKS[kind], owner, kind);
  }

  forget(alarm: BackendTimer): void {
    this.#open.delete(alarm);
  }

  createDirectTimer(): null {
    return null;
  }

  collect(): void {}

  keepAlive(_wanted: boolean): void {}

  spin(until: bigint): bigint {
    return until;
  }

  nudge(): boolean {
    return false;
  }

  queueTime(): bigint {
    return 0n;
  }

  cpuTime(): bigint {
    return 0n;
  }

  mark(): void {}

  takeReached(): bigint {
    return 0n;
  }

  watchSteps(_wanted: boolean): void {}

  tune(): boolean {
    return false;
  }
}

export abstract class SoftTimer<Owner extends SoftBackend = SoftBackend>
  implements BackendTimer {
  readonly ended = false;
  readonly owner: TimerOwner;
  protected readonly backend: Owner;
  protected readonly clock: ClockInfo;

  constructor(backend: Owner, clock: ClockInfo, owner: TimerOwner) {
    this.backend = backend;
    this.clock = clock;
    this.owner = owner;
  }

  abstract arm(deadline: bigint, onMonotonic: boolean): void;
  abstract disarm(): void;

  now(): bigint {
    return this.backend.now(this.clock);
  }

  acknowledge(): void {
    this.disarm();
  }

  close(): void {
    this.disarm();
    this.backend.forget(this);
  }
}
