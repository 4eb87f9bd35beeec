// One clock's entries, in the order of delivery. The subclasses decide how the
// thread is woken for them.
//
// The order is by deadline, and then by creation, with one exception. A loop that is
// far behind always has the oldest deadline, and would starve the rest. So while the
// queue is catching up, that is, from serving an overdue entry until it next serves a
// timely one or sleeps, an overdue entry gives way: its sort key is the time when
// its waiter began to wait, which puts it behind everything that was due by then.
// `put` has an example.

import type {
  Backend,
  Connection,
  Plan,
  Spinner,
} from "../backends/backend.ts";
import { type ClockInfo, MONOTONIC } from "../time/clock_table.ts";
import { greatest, least } from "../time/nanos.ts";
import type { Entry, EntryQueue } from "./entry.ts";

/** Decides between two entries of the same sort key. */
export function winsTie(entry: Entry, other: Entry): boolean {
  if (entry.tieRank !== other.tieRank) return entry.tieRank < other.tieRank;
  if (entry.deadline !== other.deadline) return entry.deadline < other.deadline;
  return entry.order < other.order;
}

/** What an entry is queued for. */
export interface Request {
  readonly clock: ClockInfo;
  readonly deadline: bigint;
  /** How much later the next deadline is likely to be. */
  readonly period?: bigint;
  /** See `Entry.staysDue`. */
  readonly staysDue?: boolean;
  /** Whether a job waits for it. */
  readonly isForJob?: boolean;
  /** If it is overdue, the time to sort it at: since when its waiter could have had it. */
  readonly readyAt?: bigint | "now" | undefined;
}

export abstract class ClockQueue implements EntryQueue {
  readonly clock: ClockInfo;
  /** The next to be delivered. */
  first: Entry | undefined;
  reading = 0n;
  /** The connection's, unless this clock can stand still. */
  readonly spinner: Spinner | null;
  protected readonly backend: Backend;
  protected readonly connection: Connection;
  /** The clock when the last entry was served. */
  protected servedAt = 0n;
  /** The last entry served, for as long as the queue is catching up. */
  #lastOverdue: Entry | null = null;
  #overdueServed = 0;
  /** The clock when the last batch of deliveries began. What fell due before is owed. */
  #batchStart = 0n;
  /** The owed entry that was queued last. It may have given way to newer ones. */
  #lastOwed: Entry | null = null;

  constructor(clock: ClockInfo, backend: Backend, connection: Connection) {
    this.clock = clock;
    this.backend = backend;
    this.connection = connection;
    this.spinner = connection.spinner;
  }

  abstract wake(entry: Entry): void;
  /** Whether to deliver the first entry now, as of the last `look`. */
  abstract get isReady(): boolean;
  /** Whether a timer will bring the driver here in time. */
  abstract get isPlanned(): boolean;
  /** About how many entries a ring has to deliver. */
  abstract countDue(): number;
  /** Whether the thread must be running within so many nanoseconds. */
  abstract isNeededWithin(nanos: bigint): boolean;
  protected abstract armForFirst(): Plan;
  /** It and `extract` keep the order, and `first` with it. */
  protected abstract insert(entry: Entry): void;
  protected abstract extract(entry: Entry): void;

  /** Brings `isReady` up to date. */
  look(): void {
    if (this.first !== undefined) this.observe();
  }

  /** Reads the clock, and keeps nothing. A clock that is dear to read gives `reading`. */
  protected peek(): bigint {
    return this.backend.now(this.clock);
  }

  plan(): Plan {
    const plan = this.armForFirst();
    if (plan === "armed") this.#lastOverdue = null;
    return plan;
  }

  /**
   * How long the first entry has been due, to rank it against those of other clocks.
   * `batch` is the number of the present one.
   */
  timeInLine(first: Entry, _batch: number): bigint {
    return this.reading - first.sortKey;
  }

  beginBatch(monotonicNow: bigint): void {
    if (this.clock === MONOTONIC) this.#batchStart = monotonicNow;
    else if (this.first) this.#batchStart = this.peek();
  }

  get owesTick(): boolean {
    return this.#lastOwed !== null || this.#isOwed(this.first);
  }

  #isOwed(entry: Entry | undefined): boolean {
    return entry !== undefined && entry.deadline < this.#batchStart;
  }

  /**
   * Adds the entry, or moves it here from wherever it is.
   *
   * Say that a 1 ms "burst" loop has stalled from 0 until 50, where a batch begins. One sleep
   * ended at 30, and another ends at 50.5. The loop gets its tick 1, and then:
   *
   * 1. It asks for tick 2, which is overdue. Tick 1 was not when it was queued, so there is no
   *    `#lastOverdue`, and nothing gives way. Its `sortKey` is its deadline of 2, so it is next.
   * 2. Serving it makes it the `#lastOverdue`. It asks for tick 3 at 51, and now gives way: it
   *    is taken to be ready at 51, which is its `sortKey`. Both sleeps are ahead of it. (A rate
   *    limiter's caller brings its own such time, as the request's `readyAt`.)
   * 3. The first sleep is served. The second was not due when the batch began, which would end
   *    the batch. But tick 3 was, and `#lastOwed` shows that from behind the sleep.
   * 4. Had another loop given way to 51 too, the one that got there first would have the lower
   *    `tieRank`, and go first whatever its deadline. So two loops take turns.
   */
  put(entry: Entry, request: Request): void {
    if (entry.queue === this) this.#unlink(entry);
    else entry.queue?.remove(entry);
    // First, or a reading from before a step back would count for this entry.
    if (this.clock.isSettable) this.observe();
    entry.queue = this;
    entry.sortKey = entry.deadline = request.deadline;
    entry.tieRank = 0;
    entry.staysDue = request.staysDue === true;
    entry.isOverdue = entry.isDueAt(this.reading);
    if (entry.isOverdue) {
      this.#sortOverdue(entry, request.readyAt ?? this.#giveWay(entry));
    }
    if (this.#isOwed(entry)) this.#lastOwed = entry;
    if (this.clock.isSettable) {
      this.connection.wallWatch?.mark(this.clock, endOfSlack(entry));
    }
    this.insert(entry);
  }

  /** It goes at `readyAt`, behind those that got there first, or else at its deadline. */
  #sortOverdue(entry: Entry, readyAt: Request["readyAt"]): void {
    const time = readyAt === "now" ? this.reading : readyAt ?? entry.deadline;
    // After a step back, that time may lie ahead of the clock.
    entry.sortKey = least(time, this.reading);
    if (readyAt !== undefined) entry.tieRank = this.#overdueServed;
  }

  /** If an overdue entry has to give way, returns when it began to wait. */
  #giveWay(entry: Entry): bigint | undefined {
    const isCatchingUp = this.#lastOverdue !== null;
    if (!isCatchingUp) return undefined;
    const began = this.#takeStartOfWait(entry);
    // Giving way must never move an entry ahead of its deadline.
    return began >= least(entry.deadline, this.reading) ? began : undefined;
  }

  /** For a wait that has only just begun, in reaction to the last delivery. */
  #takeStartOfWait(entry: Entry): bigint {
    // New entries all get one time, so that they keep their order among themselves.
    if (entry !== this.#lastOverdue) return this.servedAt;
    // A loop has come back, and its body may have taken long.
    this.observe(this.peek());
    return this.reading;
  }

  remove(entry: Entry): void {
    this.#unlink(entry);
  }

  #unlink(entry: Entry): void {
    this.extract(entry);
    entry.queue = null;
    if (entry === this.#lastOwed) this.#lastOwed = null;
    if (this.clock.isSettable) {
      this.connection.wallWatch?.unmark(this.clock, endOfSlack(entry));
    }
  }

  /** Removes an entry that is about to be served. */
  take(entry: Entry): void {
    this.remove(entry);
    this.servedAt = this.reading;
    this.#lastOverdue = entry.isOverdue ? entry : null;
    if (entry.isOverdue) this.#overdueServed++;
  }

  /** Empties the queue before it tells any owner, since one may queue again. */
  failAll(reason: unknown): void {
    const entries: Entry[] = [];
    for (let entry; (entry = this.first); entries.push(entry)) {
      this.remove(entry);
    }
    for (const entry of entries) entry.owner.fail(reason);
  }

  /** Takes a fresh reading. What a step back would undo stays due. */
  observe(now: bigint = this.backend.now(this.clock)): void {
    if (this.clock.isSettable) {
      const seen = this.connection.wallWatch?.takeReached(this.clock) ?? 0n;
      const reached = greatest(seen, this.reading);
      // The backend may have read the clock after `now` was read.
      if (reached > now) now = this.backend.now(this.clock);
      if (reached > now) this.#keepDue(reached, now);
    }
    this.reading = now;
  }

  #keepDue(reached: bigint, now: bigint): void {
    const due: Entry[] = [];
    for (let entry; (entry = this.first)?.isDueAt(reached); due.push(entry)) {
      this.extract(entry);
    }
    for (const entry of due) {
      entry.staysDue = true;
      entry.sortKey = least(entry.sortKey, now);
      this.insert(entry);
    }
  }
}

/** The wall clock is watched from here on, so that slack spares the reader thread too. */
function endOfSlack(entry: Entry): bigint {
  return entry.deadline + BigInt(entry.slack);
}
