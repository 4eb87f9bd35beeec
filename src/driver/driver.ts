// One thread's deadlines, on one backend. dispatcher.ts decides when it runs.
//
// The clock decides, and a timer's firing is a hint. A wake-up that comes too soon is
// harmless, so cancelling a deadline or moving it later arms nothing.
//
// Why nothing is early. On a thread that has slept, the bookkeeping for a delivery
// takes tens of microseconds, so it is begun up to FINAL_SPIN before the deadline. A
// delivery therefore has two phases. The entry's owner prepares it, which runs none of
// the program's code. The driver then spins until the clock shows the deadline, and
// only after that does the owner complete it, by calling back or settling a promise.
// `deliverAt` does all three in one synchronous call, so nothing can run in between.

import type {
  Backend,
  Connection,
  Plan,
  TuningRequest,
  WakeListener,
} from "../backends/backend.ts";
import { type ClockInfo, MONOTONIC } from "../time/clock_table.ts";
import { MILLISECOND } from "../time/nanos.ts";
import type { ClockQueue, Request } from "./clock_queue.ts";
import { Dispatcher, type Work } from "./dispatcher.ts";
import { type Completion, type Entry, FINAL_SPIN } from "./entry.ts";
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
  hasFailed = false;
  hasNewYield = false;
  readonly #dispatcher: Dispatcher;
  readonly #stepListeners = new Set<ClockStepListener>();
  /** At most one of each class for each clock. Most threads have just one. */
  #queues: ClockQueue[] = [];
  #batch = 0;
  #holds = 0;
  #keepsAlive = false;

  constructor(backend: Backend, action: string) {
    this.backend = backend;
    this.connection = backend.connect(this, action);
    this.#dispatcher = new Dispatcher(this, this.connection);
  }

  #queueOf<Queue extends ClockQueue>(
    Class: new (...args: ConstructorParameters<typeof ClockQueue>) => Queue,
    clock: ClockInfo,
  ): Queue {
    for (const queue of this.#queues) {
      if (queue.clock.code === clock.code && queue instanceof Class) {
        return queue;
      }
    }
    const queue = new Class(clock, this.backend, this.connection);
    this.#queues.push(queue);
    return queue;
  }

  /** Creates the clock's shared timer now, so that no later wait can fail to. */
  reserve(clock: ClockInfo): void {
    this.#queueOf(SharedTimerQueue, clock).sharedTimer();
  }

  /**
   * Queues the entry, or moves it, and changes nothing if it throws. For one that has
   * no timer, call `reserve` first.
   */
  put(entry: Entry, request: Request): void {
    const Class = entry.kind === "own-timer" ? OwnTimerQueue : SharedTimerQueue;
    const queue = this.#queueOf<ClockQueue>(Class, request.clock);
    // The queue that it leaves may have been relying on its timer.
    const changesQueue = entry.queue !== null && entry.queue !== queue;
    const goesLast = this.#couldHoldAgain(entry, request);
    queue.put(entry, goesLast ? { ...request, readyAt: "now" } : request);
    entry.batch = this.#batch;
    if (entry.kind === "yield") this.hasNewYield = true;
    if (changesQueue || !queue.isPlanned) this.#dispatcher.replan();
  }

  /**
   * Whether this is a job that comes back just as the program has let go of the process.
   * If it is overdue, it could be served in the same ring, and take hold again each time.
   */
  #couldHoldAgain({ kind }: Entry, { isForJob }: Request): boolean {
    const hasJustLetGo = this.#keepsAlive && !this.isHeld;
    return hasJustLetGo && isForJob === true && kind === "punctual";
  }

  remove(entry: Entry): void {
    if (entry.queue === null) return;
    entry.queue.remove(entry);
    // Other entries may have been relying on its timer.
    if (entry.timer !== null) this.#dispatcher.replan();
  }

  /** Keeps the process alive until a matching `release`. It counts at once. */
  hold(): void {
    this.#holds++;
    if (!this.#keepsAlive) this.connection.keepAlive(this.#keepsAlive = true);
  }

  release(): void {
    this.#holds--;
    // A loop lets go and holds again on every tick, so wait for the outcome.
    if (!this.#dispatcher.isDelivering) this.settleHolds();
  }

  get isHeld(): boolean {
    return this.#holds > 0;
  }

  settleHolds(): void {
    if (this.#holds > 0 || !this.#keepsAlive) return;
    this.connection.keepAlive(this.#keepsAlive = false);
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
    const isShort = this.connection.threadControl?.tune(request) ?? false;
    for (const queue of this.#queues) {
      if (queue instanceof SharedTimerQueue) queue.dropPlan();
    }
    this.#dispatcher.replan();
    return isShort;
  }

  fail(reason: unknown): void {
    this.hasFailed = true;
    drivers.delete(this.backend);
    for (const member of this.members) member.abort(reason);
    for (const queue of this.#queues) failQueue(queue, reason);
  }

  onRing(wakingSince?: bigint): void {
    this.#dispatcher.onRing(wakingSince);
  }

  /** It does not drain, since the fake `setTimeout` that it stands for does not either. */
  deliverNow(): void {
    this.deliverNext("first");
    this.#dispatcher.replan();
  }

  countDue(): number {
    let count = 0;
    for (const queue of this.#queues) count += queue.countDue();
    return count;
  }

  noteRing(): void {
    this.#batch++;
    this.hasNewYield = false;
  }

  beginBatch(start: bigint): void {
    for (const queue of this.#queues) queue.beginBatch(start);
  }

  get owesTick(): boolean {
    return this.#queues.some((queue) => queue.owesTick);
  }

  isNewYieldNext(): boolean {
    if (!this.hasNewYield) return false;
    const queue = this.#mostUrgent(isReady);
    // The caller then stops, and so the program reacts to a failure first.
    if (queue === "failed") return true;
    return queue?.first?.kind === "yield" && queue.first.batch === this.#batch;
  }

  deliverNext(delivery: "first" | "later"): boolean {
    const queue = this.#mostUrgent(isReady) ?? this.#armOrApproach();
    // The program must react to a failure before anything else is delivered.
    if (queue === "failed") return true;
    const entry = queue?.first;
    if (queue === undefined || entry === undefined) return false;
    queue.take(entry);
    const { clock, reading } = queue;
    if (!entry.isDueAt(reading)) {
      this.deliverAt(entry.owner, clock, entry.deadline);
    } else if (delivery === "first" && !entry.staysDue && !clock.countsCpu) {
      this.#deliverAndTeachLead(entry, queue);
    } else entry.owner.prepare(reading)(reading);
    return true;
  }

  /**
   * For a wake-up that came too late to spin. It goes through `spinTo` all the same,
   * since that is where the library times a wake-up, and so learns to wake sooner.
   */
  #deliverAndTeachLead({ owner }: Entry, { clock, reading }: ClockQueue): void {
    this.deliverAt(owner, clock, reading);
  }

  /** Both phases of a delivery. `time` has passed, or is within `FINAL_SPIN`. */
  deliverAt<Result>(
    owner: { prepare(time: bigint): Completion<Result> },
    clock: ClockInfo,
    time: bigint,
  ): Result {
    const complete = owner.prepare(time);
    const { connection } = this;
    const now = connection.spinner?.spinTo(clock, time) ?? time;
    if (now >= time) return complete(now);
    // The clock has just been set back, and the preparation cannot be undone. So wait
    // until the deadline would have come, and count the step as having followed it.
    connection.spinner?.spinTo(
      MONOTONIC,
      connection.monotonicNow() + FINAL_SPIN,
    );
    return complete(time);
  }

  /**
   * Nothing is due, so this arms the timers. A queue refuses if its next deadline is
   * too near to sleep for, and is returned once that deadline can be delivered.
   */
  #armOrApproach(): ClockQueue | "failed" | undefined {
    const queue = this.#mostUrgent(staysAwake);
    if (queue === undefined || queue === "failed") return queue;
    return this.#approach(queue) === "near" ? queue : undefined;
  }

  /**
   * Spins until no more than the final spin is left before the queue's first deadline.
   * After "not yet", the event loop gets a turn, and the next ring comes here again.
   */
  #approach({ clock, first, reading }: ClockQueue): "near" | "not yet" {
    const { spinner } = this.connection;
    const canSpin = first !== undefined && spinner !== null && !clock.countsCpu;
    if (!canSpin) return "not yet";
    const left = first.deadline - reading;
    if (left <= FINAL_SPIN) return "near";
    // Only the `spin` option keeps the thread awake for this long.
    const goal = first.deadline - FINAL_SPIN;
    const until = left > LONGEST_HELD_SPIN ? reading + MILLISECOND : goal;
    // Another timer's firing cuts the spin short.
    const reached = spinner.spinTowards(clock, until);
    return reached >= goal ? "near" : "not yet";
  }

  /** Of the queues that pass the test. One that throws has its entries failed. */
  #mostUrgent(
    test: (queue: ClockQueue) => boolean,
  ): ClockQueue | "failed" | undefined {
    let best: ClockQueue | undefined;
    for (const queue of this.#queues) {
      try {
        if (test(queue)) {
          best = best ? moreUrgent(best, queue, this.#batch) : queue;
        }
      } catch (error) {
        failQueue(queue, error);
        return "failed";
      }
    }
    return best;
  }

  plan(): Plan {
    // There may be an empty queue for each process that was ever watched.
    if (this.#queues.some(isSpent)) {
      this.#queues = this.#queues.filter((queue) => !isSpent(queue));
    }
    try {
      let plan: Plan = "armed";
      // Every queue must be armed, even if an earlier one stays awake.
      for (const queue of this.#queues) {
        if (queue.plan() === "stay-awake") plan = "stay-awake";
      }
      return plan;
    } catch {
      // The next delivery meets the same failure, and reports it to the waiters.
      return "stay-awake";
    }
  }

  isNeededWithin(nanos: bigint): boolean {
    return this.#queues.some((queue) => queue.isNeededWithin(nanos));
  }

  wakeAt(time: bigint): Plan {
    try {
      return this.#queueOf(SharedTimerQueue, MONOTONIC).wakeAt(time);
    } catch {
      // There is no timer to be had, and a gap is not worth failing a wait for.
      return "stay-awake";
    }
  }
}

const isReady = (queue: ClockQueue) => queue.isReady();

const staysAwake = (queue: ClockQueue) => queue.plan() === "stay-awake";

const isSpent = (queue: ClockQueue) =>
  queue.clock.countsCpu && queue instanceof OwnTimerQueue && queue.isEmpty;

/** The one whose first entry has been due the longer. */
function moreUrgent(a: ClockQueue, b: ClockQueue, batch: number): ClockQueue {
  const [ours, theirs] = [a.first, b.first];
  if (ours === undefined || theirs === undefined) return ours ? a : b;
  const ahead = Number(a.timeInLine(ours, batch) - b.timeInLine(theirs, batch));
  return (ahead || theirs.order - ours.order) > 0 ? a : b;
}

function failQueue(queue: ClockQueue, reason: unknown): void {
  const entries: Entry[] = [];
  for (let entry; (entry = queue.first); entries.push(entry)) {
    queue.remove(entry);
  }
  for (const entry of entries) entry.owner.fail(reason);
}
