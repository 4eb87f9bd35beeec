// Callers that queue on one timer, as they do on a rate limiter.
//
// A timer has one entry in the driver's queue, however many callers wait for it. After
// a stall, each of them must still come before a timeout that its tick would have
// beaten. So the entry is sorted at the first caller's ready time, by which that
// caller was waiting and its tick was due.
//
// Say that a bucket of 3 gets a token every 10 ms. At 0 it is empty, and five callers
// queue, each with a timeout at 25. The thread then stalls until 100. The first two
// callers were ready at 10 and 20, so they are served. The third was at 30, so the
// timeouts come first.
//
// The timer's grid cannot tell those times. It keeps the newest tokens, of 80, 90 and
// 100, and merges the rest into the first caller's tick. So before such a merge the
// grid is copied, and the times are read from the copy, one by one. That goes for one
// bucket of callers at most. Callers that work for longer than a period would otherwise
// have ever older ready times, and starve every other timer.

import { type Grid, type MissedPolicy, ONE_BY_ONE } from "../time/grid.ts";
import { greatest } from "../time/nanos.ts";
import { type Waiter, WaiterQueue } from "./waiter_queue.ts";

interface Unmerged {
  /** The grid that was copied. A new setting has another. */
  readonly original: Grid;
  readonly copy: Grid;
  /** How many more callers get their ready time from the copy. */
  callers: bigint;
}

export class CallerQueue extends WaiterQueue {
  #unmerged: Unmerged | null = null;

  /** `reading` is a recent one of the timer's clock. */
  join(waiter: Waiter, reading: bigint | undefined): void {
    if (this.first === null) this.#unmerged = null;
    waiter.since = this.first === null ? undefined : reading;
    this.push(waiter);
  }

  /** Undefined unless the first caller had to queue behind others. */
  firstReadyAt(grid: Grid): bigint | undefined {
    const since = this.first?.since;
    if (since === undefined || grid.next === null) return since;
    const unmerged = this.#unmerged;
    const due = unmerged?.original === grid ? unmerged.copy.next : null;
    return greatest(since, due ?? grid.next);
  }

  /** Call it just before the first caller's tick is taken from the grid. */
  advance(grid: Grid, now: bigint, { spare }: MissedPolicy): void {
    const unmerged = this.#unmerged;
    // Only a bucket both merges ticks and leaves some for the callers behind.
    if (!spare || !this.first?.later) this.#unmerged = null;
    else if (unmerged?.original === grid && grid.hasBacklog) {
      if (--unmerged.callers === 0n) this.#unmerged = null;
    } else {
      const willMerge = grid.countDue(now) > 1n + spare;
      this.#unmerged = willMerge
        ? { original: grid, copy: grid.copy(), callers: spare }
        : null;
    }
    this.#unmerged?.copy.take(now, ONE_BY_ONE);
  }
}
