// One clock's deadlines, in order. How they are woken is up to the two subclasses.

import type { Backend, Connection } from "../backends/backend.ts";
import type { ClockInfo } from "../time/clock_table.ts";
import { DeadlineHeap } from "../time/deadline_heap.ts";
import type { Entry } from "./entry.ts";
import type { Gate } from "./gate.ts";

function winsTie(entry: Entry, other: Entry): boolean {
  if (entry.round !== other.round) return entry.round < other.round;
  if (entry.deadline !== other.deadline) return entry.deadline < other.deadline;
  return entry.order < other.order;
}

export abstract class ClockQueue {
  readonly clock: ClockInfo;
  protected readonly backend: Backend;
  protected readonly connection: Connection;
  protected readonly heap: DeadlineHeap<Entry> = new DeadlineHeap(winsTie);
  #reading = 0n;
  /** How many overdue entries have been served. */
  #rounds = 0;
  /** The last entry served, if it was overdue and the lane has not been idle since. */
  #lastOverdue: Entry | null = null;
  /** The clock when that was served. */
  #servedAt = 0n;

  constructor(clock: ClockInfo, backend: Backend, connection: Connection) {
    this.clock = clock;
    this.backend = backend;
    this.connection = connection;
  }

  /** Gets ready to wake the entry, and changes nothing if it throws. */
  abstract prepare(entry: Entry, deadline: bigint): void;
  /** The entry's own alarm has fired. */
  abstract wake(entry: Entry): void;
  /** Looks at the clock if need be, and returns the first entry if it is due. */
  abstract look(monotonic: bigint): Entry | undefined;
  /** After a look that found nothing: how long to spin, or else Infinity. */
  abstract spinTime(): number;
  /** Makes sure of a wake-up, and returns how soon it is needed, if that is known. */
  abstract plan(): number;
  /** Whether the driver must come and `look`, since no alarm would bring it. */
  abstract get needsLook(): boolean;

  /** About how many entries will be due within this time, counting to `most`. */
  abstract countDue(within: number, most: number): number;
  /** For the first entry, if it is due or nearly, and worth handing over promptly. */
  abstract get gate(): Gate | null;

  get first(): Entry | undefined {
    return this.heap.first;
  }

  /** The clock at the last look. */
  get reading(): bigint {
    return this.#reading;
  }

  /** How long the first entry has been due, to compare with other lanes. */
  get lateness(): bigint {
    return this.#reading - (this.first?.place ?? 0n);
  }

  protected isDue(entry: Entry): boolean {
    return entry.deadline <= this.#reading || entry.isReached;
  }

  /** Takes a fresh reading. What a step back would undo stays due. */
  observe(now: bigint = this.backend.now(this.clock)): void {
    if (this.clock.isSettable) {
      const seen = this.connection.takeReached(this.clock);
      const reached = seen > this.#reading ? seen : this.#reading;
      // The witness may have read the clock after `now` was read.
      if (reached > now) now = this.backend.now(this.clock);
      if (reached > now) this.#keepDue(reached, now);
    }
    this.#reading = now;
  }

  #keepDue(reached: bigint, now: bigint): void {
    const due = [];
    for (let entry; (entry = this.heap.first); due.push(entry)) {
      if (entry.deadline > reached && !entry.isReached) break;
      this.heap.remove(entry);
    }
    for (const entry of due) {
      entry.isReached = true;
      if (entry.place > now) entry.place = now;
      this.heap.add(entry);
    }
  }

  add(entry: Entry): void {
    const { deadline } = entry;
    if (this.clock.isSettable) {
      // First, or a reading from before a step back would count for this entry.
      this.observe();
      this.connection.mark(this.clock, deadline, true);
    }
    entry.queue = this;
    entry.isOverdue = this.isDue(entry);
    this.#choosePlace(entry);
    this.heap.add(entry);
  }

  /**
   * A loop that is far behind always has the oldest deadline, and would starve the
   * rest. So an overdue entry that follows another goes behind all that is due.
   */
  #choosePlace(entry: Entry): void {
    const follows = entry.isOverdue && this.#lastOverdue !== null;
    const isAgain = follows && entry === this.#lastOverdue;
    if (isAgain && !this.clock.countsCpu) this.observe();
    const now = this.#reading;
    const own = entry.isReached && entry.deadline > now ? now : entry.deadline;
    // One place for all that a reaction queues, so that they keep their order.
    const behind = isAgain || now < this.#servedAt ? now : this.#servedAt;
    const yields = follows && own <= behind;
    entry.round = yields ? this.#rounds : 0;
    entry.place = yields ? behind : own;
  }

  /** `staying` says that it is about to be added to this lane again. */
  remove(entry: Entry, _staying = false): void {
    this.heap.remove(entry);
    entry.queue = null;
    if (this.clock.isSettable) {
      this.connection.mark(this.clock, entry.deadline, false);
    }
  }

  /** Removes an entry that is about to be served. */
  take(entry: Entry): void {
    this.remove(entry);
    this.#lastOverdue = entry.isOverdue ? entry : null;
    this.#servedAt = this.#reading;
    if (entry.isOverdue) this.#rounds++;
    entry.timer?.acknowledge();
  }

  /** Nothing is due on any clock. */
  becomeIdle(): void {
    this.#lastOverdue = null;
  }
}
