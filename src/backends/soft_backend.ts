// What the backends written in JavaScript share: they have no kernel to ask.

import { TimerError } from "../errors/timer_error.ts";
import {
  type ClockInfo,
  ITIMER_CLOCKS,
  type ItimerKind,
  MONOTONIC,
} from "../time/clock_table.ts";
import { SECOND } from "../time/nanos.ts";
import { queueTask } from "./event_loop.ts";
import type {
  Backend,
  BackendTimer,
  Connection,
  Plan,
  TimerOwner,
  WakeListener,
} from "./backend.ts";

/** Not zero, since an absolute zero disarms, and with room for past instants. */
export const UPTIME_AT_START: bigint = 3_600n * SECOND;

/** A fake CPU clock shows its uptime plus this, and so starts at 1 ns. */
export const CPU_OFFSET: bigint = 1n - UPTIME_AT_START;

export abstract class SoftBackend implements Backend, Connection {
  abstract readonly timeKind: Connection["timeKind"];
  readonly drain: null = null;
  readonly spinner: null = null;
  readonly wallWatch: null = null;
  readonly threadControl: null = null;
  /** Null until the first timer. */
  listener: WakeListener | null = null;
  #isRinging = false;
  readonly #open = new Map<BackendTimer, ItimerKind | undefined>();

  abstract now(clock: ClockInfo): bigint;
  abstract block(
    clock: ClockInfo,
    deadline: bigint | null,
    limit: bigint | null,
  ): "slept";
  protected abstract newTimer(clock: ClockInfo, owner: TimerOwner): SoftTimer;

  get openTimers(): number {
    return this.#open.size;
  }

  monotonicNow(): bigint {
    return this.now(MONOTONIC);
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

  connect(listener: WakeListener): Connection {
    this.listener = listener;
    return this;
  }

  sharesTimer(): boolean {
    return false;
  }

  createTimer(
    clock: ClockInfo,
    owner: TimerOwner,
    kind?: ItimerKind,
  ): BackendTimer {
    const timer = this.newTimer(clock, owner);
    this.#open.set(timer, kind);
    return timer;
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

  forget(timer: BackendTimer): void {
    this.#open.delete(timer);
  }

  ring(): void {
    if (this.#isRinging) return;
    this.#isRinging = true;
    queueTask(() => {
      this.#isRinging = false;
      this.listener?.onRing();
    });
  }

  wakeAhead(): void {}

  keepAlive(_wanted: boolean): void {}

  watchSteps(_wanted: boolean): void {}
}

export abstract class SoftTimer<Owner extends SoftBackend = SoftBackend>
  implements BackendTimer {
  readonly task: null = null;
  readonly ended = false;
  readonly owner: TimerOwner;
  protected readonly backend: Owner;
  protected readonly clock: ClockInfo;

  constructor(backend: Owner, clock: ClockInfo, owner: TimerOwner) {
    this.backend = backend;
    this.clock = clock;
    this.owner = owner;
  }

  abstract arm(clock: ClockInfo, deadline: bigint): void;
  abstract disarm(): void;

  now(): bigint {
    return this.backend.now(this.clock);
  }

  wakeBy(clock: ClockInfo, target: bigint): Plan {
    if (target <= this.backend.now(clock)) return "stay-awake";
    this.arm(clock, target);
    return "armed";
  }

  setAwaited(): void {}

  acknowledge(): void {
    this.disarm();
  }

  close(): void {
    this.disarm();
    this.backend.forget(this);
  }
}
