import type { BackendTimer, TimerOwner } from "../backends/backend.ts";
import type { ClockInfo } from "../time/clock_table.ts";
import type { Placed } from "../time/deadline_heap.ts";
import type { Gate } from "./gate.ts";
import type { ClockQueue } from "./clock_queue.ts";

/** The `spin` of an entry whose margin is learnt. */
export const AUTO_SPIN = -1;

/** What a caller can ask of any timer. The margins are nanoseconds. */
export interface EntryOptions {
  readonly clock: ClockInfo;
  readonly signal: AbortSignal | undefined;
  readonly persistent: boolean;
  readonly spin: number;
  readonly slack: number;
}

let created = 0;

/** One deadline in the thread's queue. */
export abstract class Entry implements Placed, TimerOwner {
  readonly order: number = created++;

  // The owner sets these, while the entry is out of the queue or about to be moved.
  /** Null for one that relies on its clock's shared alarm. */
  timer: BackendTimer | null = null;
  spin = 0;
  slack = 0;

  // Only the driver and its lanes write these.
  deadline = 0n;
  /** Its deadline, unless it has had to yield, and then in which round it did. */
  place = 0n;
  round = 0;
  position = -1;
  queue: ClockQueue | null = null;
  /** Due whatever the clock says, since that has been set back. */
  isReached = false;
  /** Its deadline was already past when it was queued. */
  isOverdue = false;
  /** Its own alarm has fired. */
  isWoken = false;
  /** How often the driver had been idle or rested when it was queued. */
  breaksBefore = 0;

  /** How much later the next deadline is likely to be, or zero. */
  abstract get period(): bigint;
  /** Whether anything would come of its expiring. */
  abstract get isWanted(): boolean;
  /** Whether it may be put off a little when wake-ups would come too thick. */
  abstract get yieldsInCrowd(): boolean;
  /**
   * Both are called after it has left the queue. With a `gate` the deadline may not
   * quite have come, and the program must see nothing until that has been passed.
   */
  abstract expire(now: bigint, gate: Gate | null): void;
  abstract fail(reason: unknown): void;

  wake(): void {
    if (this.queue === null) this.timer?.acknowledge();
    else this.queue.wake(this);
  }
}
