// One thread's deadlines, on one backend. dispatcher.ts decides when it runs.
//
// Ground rules:
// - The clock decides, and a timer's firing is a hint. A wake-up that comes too soon
//   is harmless, so cancelling a deadline or moving it later arms nothing.
// - What is due is delivered by deadline, and ties by creation. ClockQueue has the
//   one exception, for loops that are far behind.
//
// Why nothing is early. On a thread that has slept, the bookkeeping for a delivery
// takes tens of microseconds, so an entry may be expired up to FINAL_SPIN before its
// deadline. It is then told that it `spins`: it does its bookkeeping, busy-waits until
// the clock shows the deadline, and only then calls back or settles a promise. All of
// that is one synchronous call, so none of the program's code can run in between.

import type {
  Backend,
  Connection,
  TuningRequest,
  WakeListener,
} from "../backends/backend.ts";
import { type ClockInfo, MONOTONIC } from "../time/clock_table.ts";
import { MILLISECOND } from "../time/nanos.ts";
import type { ClockQueue } from "./clock_queue.ts";
import { Dispatcher, type Work } from "./dispatcher.ts";
import { type Entry, FINAL_SPIN } from "./entry.ts";
import { OwnTimerQueue } from "./own_timer_queue.ts";
import { SharedTimerQueue } from "./shared_timer_queue.ts";

export interface ClockStepListener {
  stepped(step: bigint, observed: bigint): void;
}

/** A `spin` holds the event loop this long at most. Before that it goes in slices. */
const LONGEST_HELD_SPIN = 10n * MILLISECOND;

const drivers = new WeakMap<Backend, Driver>();

export function driverOf(backend: Backend, action: string): Driver {
  let driver = drivers.get(backend);
  if (driver === undefined) {
    drivers.set(backend, driver = new Driver(backend, action));
  }
  return driver;
}

export class Driver implements WakeListener, Work {
  readonly backend: Backend;
  readonly connection: Connection;
  /** Aborted if the connection fails, whether or not they are in a queue. */
  readonly members: Set<{ abort(reason: unknown): void }> = new Set();
  readonly onRing: () => void;
  hasFailed = false;
  readonly #dispatcher: Dispatcher;
  readonly #stepListeners = new Set<ClockStepListener>();
  #queues: ClockQueue[] = [];
  /** Most threads use one clock, and then have no queues to compare. */
  #onlyQueue: ClockQueue | undefined;
  /** By clock code. */
  readonly #sharedQueues: SharedTimerQueue[] = [];
  readonly #ownQueues = new Map<number, OwnTimerQueue>();
  #holds = 0;
  #isHolding = false;
  /** The program has just been told of a failure, and has yet to react. */
  #hasReported = false;

  constructor(backend: Backend, action: string) {
    this.backend = backend;
    this.connection = backend.connect(this, action);
    this.#dispatcher = new Dispatcher(this, this.connection);
    this.onRing = this.#dispatcher.onRing;
  }

  #setQueues(queues: ClockQueue[]): void {
    this.#queues = queues;
    this.#onlyQueue = queues.length === 1 ? queues[0] : undefined;
  }

  #sharedQueue(clock: ClockInfo): SharedTimerQueue {
    let queue = this.#sharedQueues[clock.code];
    if (queue !== undefined) return queue;
    queue = new SharedTimerQueue(clock, this.backend, this.connection);
    this.#setQueues([...this.#queues, queue]);
    return this.#sharedQueues[clock.code] = queue;
  }

  #ownQueue(clock: ClockInfo): OwnTimerQueue {
    let queue = this.#ownQueues.get(clock.code);
    if (queue !== undefined) return queue;
    const onFailure = () => this.#hasReported = true;
    queue = new OwnTimerQueue(clock, this.backend, this.connection, onFailure);
    this.#setQueues([...this.#queues, queue]);
    this.#ownQueues.set(clock.code, queue);
    return queue;
  }

  /** Creates the clock's shared timer now, so that no later wait can fail to. */
  reserve(clock: ClockInfo): void {
    this.#sharedQueue(clock).sharedTimer();
  }

  /**
   * Queues the entry, or moves it, and changes nothing if it throws. One that is
   * not `shared` must have a timer, which stays armed when it is removed. For one
   * that has no timer, call `reserve` first.
   */
  put(
    entry: Entry,
    clock: ClockInfo,
    shared: boolean,
    deadline: bigint,
    isReached = false,
  ): void {
    const own = shared ? undefined : this.#ownQueue(clock);
    own?.arm(entry, deadline);
    const queue = own ?? this.#sharedQueues[clock.code] ??
      this.#sharedQueue(clock);
    const isLeaving = entry.queue !== null && entry.queue !== queue;
    if (entry.queue === queue) queue.remove(entry, true);
    else entry.queue?.remove(entry);
    entry.deadline = deadline;
    entry.isReached = isReached;
    queue.add(entry);
    if (this.#dispatcher.isRunning) return;
    if (isLeaving || !queue.isPlanned) this.#dispatcher.replan();
  }

  remove(entry: Entry): void {
    if (entry.queue === null) return;
    entry.queue.remove(entry);
    // Other entries may have been relying on its timer.
    if (entry.timer !== null) this.#dispatcher.replan();
  }

  /** The process stays alive while the changes add up to more than zero. */
  hold(change: 1 | -1): void {
    this.#holds += change;
    // A loop lets go and holds again on every tick, so wait for the outcome.
    if (!this.#dispatcher.isRunning) this.settleHolds();
  }

  get isHeld(): boolean {
    return this.#holds > 0;
  }

  settleHolds(): void {
    const isWanted = this.#holds > 0;
    if (isWanted === this.#isHolding) return;
    this.connection.keepAlive(this.#isHolding = isWanted);
  }

  watchSteps(listener: ClockStepListener): void {
    if (this.#stepListeners.size === 0) this.connection.watchSteps(true);
    this.#stepListeners.add(listener);
  }

  ignoreSteps(listener: ClockStepListener): void {
    const wasListening = this.#stepListeners.delete(listener);
    if (wasListening && this.#stepListeners.size === 0) {
      this.connection.watchSteps(false);
    }
  }

  stepped(step: bigint, observed: bigint): void {
    for (const each of [...this.#stepListeners]) each.stepped(step, observed);
  }

  /** Returns whether the slice is short. */
  tune(request: TuningRequest | null): boolean {
    const isShort = this.connection.tune?.(request) ?? false;
    this.#sharedQueues.forEach((queue) => queue.dropPlan());
    this.#dispatcher.replan();
    return isShort;
  }

  fail(reason: unknown): void {
    this.hasFailed = true;
    drivers.delete(this.backend);
    for (const member of this.members) member.abort(reason);
    for (const queue of this.#queues) this.#failQueue(queue, reason);
  }

  #failQueue(queue: ClockQueue, reason: unknown): void {
    this.#hasReported = true;
    const entries = [];
    for (let entry; (entry = queue.first); entries.push(entry)) {
      queue.remove(entry);
    }
    for (const entry of entries) entry.fail(reason);
  }

  deliverNow(): void {
    this.deliverNext(true);
    this.#dispatcher.replan();
  }

  countDue(most: number): number {
    const count = this.#onlyQueue?.countDue(most) ??
      this.#queues.reduce((sum, queue) => sum + queue.countDue(most), 0);
    return count < most ? count : most;
  }

  deliverNext(isFirst: boolean): boolean {
    this.#hasReported = false;
    // Reading the monotonic clock cannot fail.
    const only = this.#onlyQueue;
    const isUsual = only?.clock === MONOTONIC && only.look();
    const due = isUsual ? only : this.#find((queue) => queue.look());
    const queue = due ?? this.#find(staysAwake);
    if (this.#hasReported) return true;
    const entry = queue?.first;
    if (queue === undefined || entry === undefined) return false;
    const spins = this.connection.spin !== undefined && !entry.isReached &&
      !queue.clock.countsCpu;
    if (due === undefined) {
      if (!spins) return true;
      const isFar = entry.deadline - queue.reading > FINAL_SPIN;
      if (isFar && !this.#spinTowards(queue, entry.deadline)) return false;
    }
    queue.take(entry);
    // The first after a wake-up spins even if it is late, so that the lead is learnt.
    entry.expire(
      queue.reading,
      spins && (isFirst || entry.deadline > queue.reading),
    );
    return true;
  }

  /** Returns whether only the final spin is left. */
  #spinTowards({ clock, reading }: ClockQueue, deadline: bigint): boolean {
    const isHeld = deadline - reading <= LONGEST_HELD_SPIN;
    const until = isHeld ? deadline - FINAL_SPIN : reading + MILLISECOND;
    const reached = this.connection.spin?.(clock, until, true) ?? reading;
    return isHeld && reached >= until;
  }

  /** The most urgent of the queues that pass the test. One that throws is failed. */
  #find(test: (queue: ClockQueue) => boolean): ClockQueue | undefined {
    let best: ClockQueue | undefined;
    for (const queue of this.#queues) {
      try {
        if (test(queue)) best = best ? moreUrgent(best, queue) : queue;
      } catch (error) {
        this.#failQueue(queue, error);
      }
    }
    return best;
  }

  plan(): boolean {
    let isNeeded: boolean;
    try {
      isNeeded = this.#onlyQueue
        ? staysAwake(this.#onlyQueue)
        : this.#queues.filter(staysAwake).length > 0;
    } catch {
      // The next delivery meets the same failure, and reports it to the waiters.
      return true;
    }
    if (!isNeeded && this.#ownQueues.size > 0) this.#dropEmptyQueues();
    return isNeeded;
  }

  /** There may be one for each process that was ever watched. */
  #dropEmptyQueues(): void {
    for (const [code, queue] of this.#ownQueues) {
      if (queue.size > 0) continue;
      this.#ownQueues.delete(code);
      this.#setQueues(this.#queues.filter((other) => other !== queue));
    }
  }

  isNeededWithin(nanos: bigint): boolean {
    return this.#queues.some((queue) => queue.isNeededWithin(nanos));
  }

  wakeAt(time: bigint): boolean {
    try {
      this.#sharedQueue(MONOTONIC).wakeAt(time);
      return true;
    } catch {
      return false;
    }
  }
}

/** Arms the queue's timer, unless its first entry is too near to sleep for. */
function staysAwake(queue: ClockQueue): boolean {
  if (queue.plan()) return true;
  queue.lastOverdue = null;
  return false;
}

/** The one whose first entry has been due the longer. */
function moreUrgent(a: ClockQueue, b: ClockQueue): ClockQueue {
  const [ours, theirs] = [a.first, b.first];
  if (ours === undefined || theirs === undefined) return ours ? a : b;
  const ahead = Number(a.reading - ours.place - (b.reading - theirs.place));
  return (ahead || theirs.order - ours.order) > 0 ? a : b;
}
