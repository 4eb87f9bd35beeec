import type {
  BackendTimer,
  Connection,
  TimerOwner,
} from "../backends/backend.ts";
import type { ClockInfo } from "../time/clock_table.ts";
import type { DeadlineHeap, HeapItem } from "../collections/deadline_heap.ts";

/** The `spin` of an entry whose margin is learnt. */
export const AUTO_SPIN = -1;

/** The most that is spun out between the two phases of a delivery. */
export const FINAL_SPIN = 200_000n;

/** How long before its deadline a `spin` needs the thread. A learnt margin is a lead. */
export function spinMargin(spin: number, connection: Connection): number {
  return spin > 0 && connection.spinner ? spin : 0;
}

/** What a caller can ask of any timer. The margins are nanoseconds. */
export interface EntryOptions {
  readonly clock: ClockInfo;
  readonly signal: AbortSignal | undefined;
  readonly persistent: boolean;
  readonly spin: number;
  readonly slack: number;
}

/** The second phase of a delivery. By `now`, the clock has reached the deadline. */
export type Completion<Result = unknown> = (now: bigint) => Result;

/** The sleep or timer that an entry stands for. */
export interface EntryOwner {
  /**
   * The first phase of a delivery, which does the bookkeeping as of `time`. That may
   * be up to `FINAL_SPIN` ahead of the clock, so it must run none of the program's
   * code and settle no promise. The entry has left its queue.
   */
  prepare(time: bigint): Completion;
  /** The deadline will never come. The entry has left its queue. */
  fail(reason: unknown): void;
}

/** A clock's queue, as the entries in it see it. */
export interface EntryQueue {
  readonly clock: ClockInfo;
  /** The clock when it was last read. */
  readonly reading: bigint;
  /** The entry's own timer has fired. */
  wake(entry: Entry): void;
  remove(entry: Entry): void;
  observe(): void;
}

/**
 * How the thread is woken for an entry.
 *
 * - "punctual": at its deadline, by the one timer that its queue keeps armed.
 * - "deferrable": the same, but a little later if many deadlines lie close together.
 * - "yield": as "punctual", for a `sleep(0)`, which asks for a turn of the event loop.
 * - "own-timer": by a timer of its own, which stays armed when it leaves the queue.
 */
export type EntryKind = "punctual" | "deferrable" | "yield" | "own-timer";

let created = 0;

/** One deadline in the thread's queue. */
export class Entry implements HeapItem, TimerOwner {
  readonly order: number = created++;
  readonly owner: EntryOwner;
  readonly kind: EntryKind;
  readonly slack: number;

  // The owner sets these, just before it puts the entry into the queue.
  /** An "own-timer" entry must have one. Any other that has one lends it to the queue. */
  timer: BackendTimer | null = null;
  spin = 0;

  // Only the driver and its queues write these.
  queue: EntryQueue | null = null;
  deadline = 0n;
  /** What it is ordered by: its deadline, or a later time if it had to give way. */
  sortKey = 0n;
  /** Among entries that gave way to the same sort key, the lower rank goes first. */
  tieRank = 0;
  heap: DeadlineHeap<Entry> | null = null;
  heapIndex = -1;
  /** When the thread must be running, if a margin makes that differ from the deadline. */
  wakeTime: HeapItem | null = null;
  /** Due whatever the clock says, since the clock reached it and was then set back. */
  staysDue = false;
  /** Its deadline was already past when it was queued, so it may have to give way. */
  isOverdue = false;
  /** The number of the latest batch of deliveries when it was queued. */
  batch = 0;

  constructor(owner: EntryOwner, kind: EntryKind, slack: number) {
    this.owner = owner;
    this.kind = kind;
    this.slack = slack;
  }

  isDueAt(reading: bigint): boolean {
    return this.deadline <= reading || this.staysDue;
  }

  wake(): void {
    if (this.queue === null) this.timer?.acknowledge();
    else this.queue.wake(this);
  }
}
