// Those who wait for one timer, first come first served. A linked list, so
// that cancelling any one of them takes constant time.

import type { Tick } from "../time/expiration.ts";

export interface Waiter {
  /** The queue's own links, which begin as null. */
  earlier: Waiter | null;
  later: Waiter | null;
  /** Whether it keeps its place in the queue when it gets an expiration. */
  readonly repeats: boolean;

  /** Each of these is called after it has left the queue, unless it `repeats`. */
  deliver(expiration: Tick): void;
  fail(reason: unknown): void;
  /** The timer was closed. */
  end(): void;
}

export class WaiterQueue {
  first: Waiter | null = null;
  #last: Waiter | null = null;

  push(waiter: Waiter): void {
    waiter.earlier = this.#last;
    if (this.#last === null) this.first = waiter;
    else this.#last.later = waiter;
    this.#last = waiter;
  }

  toArray(): Waiter[] {
    const all = [];
    for (let each = this.first; each !== null; each = each.later) {
      all.push(each);
    }
    return all;
  }

  /** The waiter must be in this queue. */
  remove(waiter: Waiter): void {
    const { earlier, later } = waiter;
    if (earlier === null) this.first = later;
    else earlier.later = later;
    if (later === null) this.#last = earlier;
    else later.earlier = earlier;
    waiter.earlier = waiter.later = null;
  }
}
