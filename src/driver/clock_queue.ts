// One clock's entries, in the order of delivery. The two subclasses decide how the
// thread is woken for them.

import type { Backend, Connection } from "../backends/backend.ts";
import type { ClockInfo } from "../time/clock_table.ts";
import type { Entry, EntryQueue } from "./entry.ts";

/** Decides between two entries of the same place. */
export function winsTie(entry: Entry, other: Entry): boolean {
  if (entry.round !== other.round) return entry.round < other.round;
  if (entry.deadline !== other.deadline) return entry.deadline < other.deadline;
  return entry.order < other.order;
}

export abstract class ClockQueue implements EntryQueue {
  readonly clock: ClockInfo;
  /** The next to be delivered. */
  first: Entry | undefined;
  /** The clock when it was last read. */
  reading = 0n;
  protected readonly backend: Backend;
  protected readonly connection: Connection;
  /** How many overdue entries have been served. */
  #rounds = 0;
  /** The last entry served, if it was overdue and the driver has not waited since. */
  lastOverdue: Entry | null = null;
  /** The clock when the last entry was served. */
  protected servedAt = 0n;

  constructor(clock: ClockInfo, backend: Backend, connection: Connection) {
    this.clock = clock;
    this.backend = backend;
    this.connection = connection;
  }

  abstract wake(entry: Entry): void;
  /** Reads the clock if need be, and says whether to deliver the first entry now. */
  abstract look(): boolean;
  /** Makes sure of a wake-up, or returns true if the thread should stay awake. */
  abstract plan(): boolean;
  /** Whether a timer will bring the driver here in time. */
  abstract get isPlanned(): boolean;
  /** About how many entries the next ring has to deliver, counting to `most`. */
  abstract countDue(most: number): number;
  /** Whether the thread must be running within so many nanoseconds. */
  abstract isNeededWithin(nanos: bigint): boolean;
  /** It and `extract` keep the order, and `first` with it. */
  protected abstract insert(entry: Entry): void;
  /** `isMoving` says that it is about to be inserted again. */
  protected abstract extract(entry: Entry, isMoving: boolean): void;

  /** Takes a fresh reading. What a step back would undo stays due. */
  observe(now: bigint = this.backend.now(this.clock)): void {
    if (this.clock.isSettable) {
      const seen = this.connection.takeReached?.(this.clock) ?? 0n;
      const reached = seen > this.reading ? seen : this.reading;
      // The backend may have read the clock after `now` was read.
      if (reached > now) now = this.backend.now(this.clock);
      if (reached > now) this.#keepDue(reached, now);
    }
    this.reading = now;
  }

  #keepDue(reached: bigint, now: bigint): void {
    const due = [];
    for (let entry; (entry = this.first); due.push(entry)) {
      if (entry.deadline > reached && !entry.isReached) break;
      this.extract(entry, true);
    }
    for (const entry of due) {
      entry.isReached = true;
      if (entry.place > now) entry.place = now;
      this.insert(entry);
    }
  }

  /** Marked at the end of its slack, so that slack spares the reader thread too. */
  #mark(entry: Entry, isWanted: boolean): void {
    const latest = entry.deadline + BigInt(entry.slack);
    this.connection.mark?.(this.clock, latest, isWanted);
  }

  add(entry: Entry): void {
    if (this.clock.isSettable) {
      // First, or a reading from before a step back would count for this entry.
      this.observe();
      this.#mark(entry, true);
    }
    entry.queue = this;
    entry.isOverdue = entry.deadline <= this.reading || entry.isReached;
    entry.place = entry.deadline;
    entry.round = 0;
    if (entry.isOverdue) this.#placeOverdue(entry);
    this.insert(entry);
  }

  /**
   * A loop that is far behind always has the oldest deadline, and would starve the
   * rest. So an overdue entry that follows another goes behind all that is due.
   */
  #placeOverdue(entry: Entry): void {
    const isAgain = entry === this.lastOverdue;
    if (isAgain && !this.clock.countsCpu) this.observe();
    const now = this.reading;
    if (entry.place > now) entry.place = now;
    // One place for all that a reaction queues, so that they keep their order.
    const behind = isAgain || now < this.servedAt ? now : this.servedAt;
    if (this.lastOverdue === null || entry.place > behind) return;
    entry.round = this.#rounds;
    entry.place = behind;
  }

  /** `isMoving` says that it is about to be added to this queue again. */
  remove(entry: Entry, isMoving = false): void {
    this.extract(entry, isMoving);
    entry.queue = null;
    if (this.clock.isSettable) this.#mark(entry, false);
  }

  /** Removes an entry that is about to be served. */
  take(entry: Entry): void {
    this.remove(entry);
    this.lastOverdue = entry.isOverdue ? entry : null;
    this.servedAt = this.reading;
    if (entry.isOverdue) this.#rounds++;
    entry.timer?.acknowledge?.();
  }
}
