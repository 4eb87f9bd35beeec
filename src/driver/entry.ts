import type { BackendTimer, TimerOwner } from "../backends/backend.ts";
import type { ClockInfo } from "../time/clock_table.ts";
import type { DeadlineHeap, Placed } from "../time/deadline_heap.ts";

/** The `spin` of an entry whose margin is learnt. */
export const AUTO_SPIN = -1;

/** The most that is spun out between an entry's bookkeeping and its delivery. */
export const FINAL_SPIN = 200_000n;

/** What a caller can ask of any timer. The margins are nanoseconds. */
export interface EntryOptions {
  readonly clock: ClockInfo;
  readonly signal: AbortSignal | undefined;
  readonly persistent: boolean;
  readonly spin: number;
  readonly slack: number;
}

/** A clock's queue, as the entries in it see it. */
export interface EntryQueue {
  readonly clock: ClockInfo;
  /** The entry's own timer has fired. */
  wake(entry: Entry): void;
  remove(entry: Entry): void;
  observe(): void;
}

let created = 0;

/** One deadline in the thread's queue. */
export abstract class Entry implements Placed, TimerOwner {
  readonly order: number = created++;

  // The owner sets these, while the entry is out of the queue or about to be moved.
  /** Null for one that relies on its clock's shared timer. */
  timer: BackendTimer | null = null;
  spin = 0;
  slack = 0;
  /** Whether it may be put off a little when many deadlines lie close together. */
  isDeferrable = false;

  // Only the driver and its queues write these.
  deadline = 0n;
  /** What it is ordered by: its deadline, or a later time if it had to give way. */
  place = 0n;
  /** Among entries that gave way to the same place, a lower round goes first. */
  round = 0;
  position = -1;
  queue: EntryQueue | null = null;
  heap: DeadlineHeap<Entry> | null = null;
  /** When the thread must be running, if a margin makes that differ from the deadline. */
  wakeTime: Placed | null = null;
  /** Due whatever the clock says, since the clock reached it and was then set back. */
  isReached = false;
  /** Its deadline was already past when it was queued. */
  isOverdue = false;
  /** Its own timer has fired. */
  isWoken = false;

  /** How much later the next deadline is likely to be, or zero. */
  abstract get period(): bigint;
  /** Whether anything would come of its expiring. */
  abstract get isWanted(): boolean;
  /**
   * Both are called after it has left the queue. If it `spins`, the deadline may be
   * up to `FINAL_SPIN` ahead, and it must spin to it before the program sees anything.
   */
  abstract expire(now: bigint, spins: boolean): void;
  abstract fail(reason: unknown): void;

  wake(): void {
    if (this.queue === null) this.timer?.acknowledge?.();
    else this.queue.wake(this);
  }
}
