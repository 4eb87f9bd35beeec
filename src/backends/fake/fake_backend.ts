// A native layer in plain JavaScript, whose time moves only when it is told to.

import { setImmediate } from "node:timers";
import type { Alarm, AlarmOwner, Backend } from "../backend.ts";
import {
  type ClockInfo,
  ITIMER_CLOCKS,
  type ItimerKind,
  MONOTONIC,
} from "../../time/clock_table.ts";
import { TimerError } from "../../errors/timer_error.ts";
import { SECOND } from "../../time/nanos.ts";

/** Not zero, since an absolute zero disarms, and with room for past instants. */
const UPTIME_AT_START = 3_600n * SECOND;

/** Lets the program react. It is not the global one, which a test may fake. */
export function eventLoopTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}

export class FakeBackend implements Backend {
  readonly isSimulated = true;
  /** Every clock that cannot be set shows this. */
  uptime = UPTIME_AT_START;
  wallOffset: bigint;
  /** In the order they were armed, which breaks ties. */
  readonly armed = new Set<FakeAlarm>();
  readonly open = new Set<FakeAlarm>();
  #flushIsQueued = false;

  constructor(wallTime: bigint) {
    this.wallOffset = wallTime - UPTIME_AT_START;
  }

  now(clock: ClockInfo): bigint {
    return clock.isSettable ? this.uptime + this.wallOffset : this.uptime;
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

  createTimer(clock: ClockInfo, owner: AlarmOwner): Alarm {
    return new FakeAlarm(this, clock, owner);
  }

  createItimer(kind: ItimerKind, owner: AlarmOwner): Alarm {
    if ([...this.open].some((alarm) => alarm.itimer === kind)) {
      throw new TimerError(
        `Cannot create "${kind}" itimer: a process has one itimer of each kind, and this kind is open; close that one`,
        { code: "EBUSY" },
      );
    }
    return new FakeAlarm(this, ITIMER_CLOCKS[kind], owner, kind);
  }

  earliest(): FakeAlarm | undefined {
    let earliest: FakeAlarm | undefined;
    for (const alarm of this.armed) {
      if (earliest === undefined || alarm.due < earliest.due) earliest = alarm;
    }
    return earliest;
  }

  /** Wakes the earliest alarm if it is due by `limit`, and moves time up to it. */
  wakeEarliest(limit: bigint): boolean {
    const alarm = this.earliest();
    if (alarm === undefined || alarm.due > limit) return false;
    if (alarm.due > this.uptime) this.uptime = alarm.due;
    this.armed.delete(alarm);
    alarm.owner.wake();
    return true;
  }

  /** What is already due arrives by itself, as it would from the kernel. */
  flushSoon(): void {
    if (this.#flushIsQueued) return;
    this.#flushIsQueued = true;
    setImmediate(() => {
      this.#flushIsQueued = false;
      if (this.wakeEarliest(this.uptime)) this.flushSoon();
    });
  }
}

class FakeAlarm implements Alarm {
  readonly ended = false;
  readonly owner: AlarmOwner;
  readonly itimer: ItimerKind | undefined;
  readonly #backend: FakeBackend;
  readonly #clock: ClockInfo;
  #deadline = 0n;
  #steady = false;

  constructor(
    backend: FakeBackend,
    clock: ClockInfo,
    owner: AlarmOwner,
    itimer?: ItimerKind,
  ) {
    this.#backend = backend;
    this.#clock = clock;
    this.owner = owner;
    this.itimer = itimer;
    backend.open.add(this);
  }

  /** The deadline as an uptime, which a step of the wall clock may move. */
  get due(): bigint {
    return this.#asUptime(this.#deadline, this.#steady);
  }

  #asUptime(deadline: bigint, steady: boolean): bigint {
    const clock = steady ? MONOTONIC : this.#clock;
    return clock.isSettable ? deadline - this.#backend.wallOffset : deadline;
  }

  now(): bigint {
    return this.#backend.now(this.#clock);
  }

  arm(deadline: bigint, steady: boolean): void {
    this.disarm();
    this.#deadline = deadline;
    this.#steady = steady;
    this.#backend.armed.add(this);
    if (this.due <= this.#backend.uptime) this.#backend.flushSoon();
  }

  spin(delay: bigint): void {
    this.arm(this.#backend.uptime + delay, true);
  }

  disarm(): void {
    this.#backend.armed.delete(this);
  }

  block(
    deadline: bigint | null,
    steady: boolean,
    _margin: bigint,
    limit: bigint | null,
  ): void {
    const backend = this.#backend;
    const due = deadline === null ? null : this.#asUptime(deadline, steady);
    const end = due === null || (limit !== null && limit < due) ? limit : due;
    if (end !== null && end > backend.uptime) backend.uptime = end;
    backend.flushSoon();
  }

  keepAlive(): void {}

  close(): void {
    this.disarm();
    this.#backend.open.delete(this);
  }
}
