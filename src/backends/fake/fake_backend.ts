// Time that moves only when it is told to.

import { type ClockInfo, REALTIME } from "../../time/clock_table.ts";
import {
  DeadlineHeap,
  type HeapItem,
} from "../../collections/deadline_heap.ts";
import { isNever } from "../../time/nanos.ts";
import type { TimerOwner } from "../backend.ts";
import { queueTask } from "../event_loop.ts";
import {
  CPU_OFFSET,
  SoftBackend,
  SoftTimer,
  UPTIME_AT_START,
} from "../soft_backend.ts";

/**
 * A loop such as `while (!stop) await sleep(0)` never needs time to pass. After
 * this many rounds it still runs, but time no longer waits for it.
 */
const LONGEST_CHAIN = 1000;

export class FakeBackend extends SoftBackend {
  readonly timeKind = "fake";
  /** The monotonic clock. Every other moves with it. */
  uptime: bigint = UPTIME_AT_START;
  #wallOffset: bigint;
  /** A timer stays here until its deadline has been served. */
  readonly #armed = new DeadlineHeap<FakeTimer>(() => false);
  #lastServed = { deadline: 0n, chain: 0 };
  #flushIsQueued = false;
  /** Turns of the event loop for time to wait, and the rings since `breakChain`. */
  #turnsOwed = 0;
  #rings = 0;
  #isStopped = false;

  constructor(wallTime: bigint) {
    super();
    this.#wallOffset = wallTime - UPTIME_AT_START;
  }

  now(clock: ClockInfo): bigint {
    return this.uptime + this.#offsetOf(clock);
  }

  #offsetOf(clock: ClockInfo): bigint {
    if (clock.isSettable) return this.#wallOffset;
    return clock.countsCpu ? CPU_OFFSET : 0n;
  }

  protected newTimer(clock: ClockInfo, owner: TimerOwner): SoftTimer {
    return new FakeTimer(this, clock, owner);
  }

  block(
    clock: ClockInfo,
    deadline: bigint | null,
    limit: bigint | null,
  ): "slept" {
    const due = deadline === null ? null : deadline - this.#offsetOf(clock);
    const end = due === null || (limit !== null && limit < due) ? limit : due;
    if (end !== null && end > this.uptime) this.uptime = end;
    this.#flushSoon();
    return "slept";
  }

  /** The first deadline that time has to wait for, as an uptime. */
  get nextDeadline(): bigint | undefined {
    return this.#armed.first?.sortKey;
  }

  /**
   * A tick that a step back has left pending comes by a ring, with no timer due. That
   * takes one turn for the ring, and one for the delivery.
   */
  override ring(): void {
    super.ring();
    if (this.#rings++ < LONGEST_CHAIN) this.#turnsOwed = 2;
  }

  /** Takes one step towards `limit`. If it returns true, give the program a turn. */
  wakeEarliest(limit: bigint): boolean {
    if (this.#turnsOwed === 0) return this.#wakeBy(limit);
    this.#turnsOwed--;
    return true;
  }

  /** Moves time up to the earliest timer, if that is due by `limit`, and wakes it. */
  #wakeBy(limit: bigint): boolean {
    const timer = this.#armed.first;
    if (timer === undefined || timer.sortKey > limit) return false;
    if (timer.sortKey > this.uptime) this.uptime = timer.sortKey;
    // All of them, so that the driver decides their order.
    this.#wake(this.#select(({ sortKey }) => sortKey <= this.uptime));
    return true;
  }

  /** `test` must refuse all that are later than one that it refuses. */
  #select(test: (timer: FakeTimer) => boolean): FakeTimer[] {
    const timers: FakeTimer[] = [];
    this.#armed.walk((timer) => test(timer) && timers.push(timer) > 0);
    return timers;
  }

  #wake(timers: FakeTimer[]): void {
    for (const timer of timers) timer.owner.wake();
    this.listener?.onRing();
  }

  setWallTime(wallTime: bigint): void {
    const step = wallTime - this.now(REALTIME);
    this.#wallOffset += step;
    for (const timer of this.#select(() => true)) {
      if (!timer.followsWall) continue;
      this.#armed.remove(timer);
      timer.sortKey -= step;
      this.#armed.add(timer);
    }
    if (step !== 0n) this.listener?.stepped(step, wallTime);
  }

  /** No timer fires from now on. */
  stop(): void {
    this.#isStopped = true;
    for (let timer; (timer = this.#armed.first);) this.#armed.remove(timer);
  }

  schedule(timer: FakeTimer, clock: ClockInfo, deadline: bigint): void {
    this.unschedule(timer);
    if (this.#isStopped || isNever(deadline)) return;
    const due = deadline - this.#offsetOf(clock);
    const last = this.#lastServed;
    const isCatchingUp = last.deadline < due && due < this.uptime;
    timer.sortKey = due;
    timer.chain = due > this.uptime || isCatchingUp ? 0 : last.chain + 1;
    if (timer.chain <= LONGEST_CHAIN) this.#armed.add(timer);
    else queueTask(() => this.#wake([timer]));
    if (due <= this.uptime) this.#flushSoon();
  }

  unschedule(timer: FakeTimer): void {
    if (timer.heapIndex >= 0) this.#armed.remove(timer);
  }

  noteServed({ sortKey: deadline, chain }: FakeTimer): void {
    this.#lastServed = { deadline, chain };
  }

  /** What the program does next is no part of any loop. */
  breakChain(): void {
    this.#rings = 0;
    this.#lastServed = { deadline: 0n, chain: 0 };
  }

  /** What is already due arrives by itself, as it would from the kernel. */
  #flushSoon(): void {
    if (this.#flushIsQueued) return;
    this.#flushIsQueued = true;
    queueTask(() => {
      this.#flushIsQueued = false;
      if (this.#wakeBy(this.uptime)) this.#flushSoon();
    });
  }
}

class FakeTimer extends SoftTimer<FakeBackend> implements HeapItem {
  /** The deadline as an uptime, which a step of the wall clock may move. */
  sortKey = 0n;
  heapIndex = -1;
  followsWall = false;
  /** How many timers in a row have led to this one with no time passing. */
  chain = 0;

  arm(clock: ClockInfo, deadline: bigint): void {
    this.followsWall = clock.isSettable;
    this.backend.schedule(this, clock, deadline);
  }

  override acknowledge(): void {
    this.backend.noteServed(this);
    this.disarm();
  }

  disarm(): void {
    this.backend.unschedule(this);
  }
}
