// Those who wait for one timer, first come first served. A linked list, so
// that cancelling any one of them takes constant time.

import type { Tick } from "../time/expiration.ts";

/** Why no tick will come: the program closed the timer, or an abort or an error did. */
export type Ending =
  | { readonly kind: "closed" }
  | { readonly kind: "failed"; readonly reason: unknown };

export abstract class Waiter {
  /** The queue's own links. */
  earlier: Waiter | null = null;
  later: Waiter | null = null;
  /** About when it began to wait, if others were ahead of it. */
  since: bigint | undefined;

  /** Whether it stays in the queue when it gets a tick. */
  get repeats(): boolean {
    return false;
  }

  /** Each of these is called after it has left the queue, unless it `repeats`. */
  abstract deliver(tick: Tick): void;
  abstract dismiss(ending: Ending): void;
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

  /** The waiter must be in this queue. */
  remove(waiter: Waiter): void {
    const { earlier, later } = waiter;
    if (earlier === null) this.first = later;
    else earlier.later = later;
    if (later === null) this.#last = earlier;
    else later.earlier = earlier;
    waiter.earlier = waiter.later = null;
  }

  dismissAll(ending: Ending): void {
    for (let waiter; (waiter = this.first) !== null;) {
      this.remove(waiter);
      waiter.dismiss(ending);
    }
  }
}
