// All the queues of one thread, seen as one. Most threads have a single queue, for the
// monotonic clock.

import type { Backend, Connection, Plan } from "../backends/backend.ts";
import { type ClockInfo, MONOTONIC } from "../time/clock_table.ts";
import type { ClockQueue, Request } from "./clock_queue.ts";
import { CpuQueues } from "./cpu_queues.ts";
import type { Entry } from "./entry.ts";
import { OwnTimerQueue } from "./own_timer_queue.ts";
import { SharedTimerQueue } from "./shared_timer_queue.ts";

/** "failed" says that a queue has thrown, and that its waiters have been rejected. */
export type Choice = ClockQueue | "failed" | undefined;

export class Queues {
  /** Whether a `sleep(0)` has been queued since the last `noteRing`. */
  hasNewYield = false;
  readonly #backend: Backend;
  readonly #connection: Connection;
  /** The queues that a ring looks at. */
  readonly #scanned = new Set<ClockQueue>();
  // These two are by the clock's code.
  readonly #shared = new Map<number, SharedTimerQueue>();
  readonly #own = new Map<number, OwnTimerQueue>();
  readonly #cpu: CpuQueues;
  #batch = 0;

  constructor(backend: Backend, connection: Connection) {
    this.#backend = backend;
    this.#connection = connection;
    this.#cpu = new CpuQueues(backend, connection, this.#scanned);
  }

  /** Returns the queue that the entry is now in. */
  put(entry: Entry, request: Request): ClockQueue {
    const queue = entry.kind === "own-timer"
      ? this.#ownOn(request.clock, entry)
      : this.sharedOn(request.clock);
    queue.put(entry, request);
    entry.batch = this.#batch;
    if (entry.kind === "yield") this.hasNewYield = true;
    return queue;
  }

  sharedOn(clock: ClockInfo): SharedTimerQueue {
    return this.#shared.get(clock.code) ??
      this.#add(this.#shared, SharedTimerQueue, clock);
  }

  #ownOn(clock: ClockInfo, entry: Entry): ClockQueue {
    if (this.#cpu.serves(clock)) return this.#cpu.of(entry, clock);
    return this.#own.get(clock.code) ??
      this.#add(this.#own, OwnTimerQueue, clock);
  }

  #add<Queue extends ClockQueue>(
    queues: Map<number, Queue>,
    Class: new (...args: ConstructorParameters<typeof ClockQueue>) => Queue,
    clock: ClockInfo,
  ): Queue {
    const queue = new Class(clock, this.#backend, this.#connection);
    queues.set(clock.code, queue);
    this.#scanned.add(queue);
    return queue;
  }

  /** About how many entries are due, or nearly. */
  countDue(): number {
    let count = 0;
    for (const queue of this.#scanned) count += queue.countDue();
    return count;
  }

  /** An entry is new if it has been queued since the last call of this. */
  noteRing(): void {
    this.#batch++;
    this.hasNewYield = false;
  }

  /** Whether it is a `sleep(0)` that has yet to give the event loop a turn. */
  isNewYield(entry: Entry): boolean {
    return entry.kind === "yield" && entry.batch === this.#batch;
  }

  /** Marks this monotonic time as the one by which ticks count as owed. */
  beginBatch(start: bigint): void {
    for (const queue of this.#scanned) queue.beginBatch(start);
  }

  /** Whether a tick that was due by then has yet to be delivered. */
  get owesTick(): boolean {
    for (const queue of this.#scanned) if (queue.owesTick) return true;
    return false;
  }

  isNeededWithin(nanos: bigint): boolean {
    for (const queue of this.#scanned) {
      if (queue.isNeededWithin(nanos)) return true;
    }
    return false;
  }

  /** Reads the clocks, and returns the queue whose entry has been due the longest. */
  pickReady(): Choice {
    return this.#pick(lookForDue);
  }

  /** Arms the timers, and returns a queue whose deadline is too near for that. */
  armOrPickNear(): Choice {
    return this.#pick(armOrStayAwake);
  }

  #pick(attempt: (queue: ClockQueue) => boolean): Choice {
    let best: ClockQueue | undefined;
    for (const queue of this.#scanned) {
      try {
        if (attempt(queue)) {
          best = best ? moreUrgent(best, queue, this.#batch) : queue;
        }
      } catch (error) {
        queue.failAll(error);
        return "failed";
      }
    }
    return best;
  }

  plan(): Plan {
    try {
      let plan: Plan = "armed";
      // Every queue must be armed, even if an earlier one stays awake.
      for (const queue of this.#scanned) {
        if (queue.plan() === "stay-awake") plan = "stay-awake";
      }
      return plan;
    } catch {
      // The next delivery meets the same failure, and reports it to the waiters.
      return "stay-awake";
    }
  }

  /** Has the next ring come at this monotonic time, instead of what was planned. */
  wakeAt(time: bigint): Plan {
    try {
      return this.sharedOn(MONOTONIC).wakeAt(time);
    } catch {
      // There is no timer to be had, and a gap is not worth failing a wait for.
      return "stay-awake";
    }
  }

  dropPlans(): void {
    for (const queue of this.#shared.values()) queue.dropPlan();
  }

  failAll(reason: unknown): void {
    for (const queue of new Set([...this.#scanned, ...this.#cpu.all()])) {
      queue.failAll(reason);
    }
  }
}

function lookForDue(queue: ClockQueue): boolean {
  queue.look();
  return queue.isReady;
}

function armOrStayAwake(queue: ClockQueue): boolean {
  return queue.plan() === "stay-awake";
}

/** The one whose first entry has been due the longer. */
function moreUrgent(a: ClockQueue, b: ClockQueue, batch: number): ClockQueue {
  const [ours, theirs] = [a.first, b.first];
  if (ours === undefined || theirs === undefined) return ours ? a : b;
  const ahead = Number(a.timeInLine(ours, batch) - b.timeInLine(theirs, batch));
  return (ahead || theirs.order - ours.order) > 0 ? a : b;
}
