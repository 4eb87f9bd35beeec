// A queue that keeps one timer armed, for the earliest time at which any entry needs
// the thread. Entries are sorted by kind into heaps, so that time is always at the
// top of one of them, and planning never searches.

import { type BackendTimer, Lead } from "../backends/backend.ts";
import { MONOTONIC } from "../time/clock_table.ts";
import { DeadlineHeap, type Placed } from "../time/deadline_heap.ts";
import { ClockQueue, winsTie } from "./clock_queue.ts";
import { AUTO_SPIN, type Entry, FINAL_SPIN } from "./entry.ts";

/** While so many deferrable deadlines lie within so long, their wake-ups are spaced. */
const DENSE = { count: 8, within: 1_000_000, spacing: 500_000n };

function earlier(a: Entry | undefined, b: Entry | undefined) {
  if (a === undefined || b === undefined) return a ?? b;
  return a.place < b.place || (a.place === b.place && winsTie(a, b)) ? a : b;
}

function sooner(a: bigint | undefined, b: bigint | undefined) {
  return a === undefined || (b !== undefined && b < a) ? b : a;
}

export class SharedTimerQueue extends ClockQueue {
  // Each entry is in one of these four, by place.
  readonly #punctual = new DeadlineHeap(winsTie);
  readonly #deferrable = new DeadlineHeap(winsTie);
  /** A margin is slack, or minus a spin. Entries with the same one need no second order. */
  readonly #sameMargin = new DeadlineHeap(winsTie);
  readonly #otherMargins = new DeadlineHeap(winsTie);
  #margin = 0;
  /** The entries of `#otherMargins` again, by their `wakeTime`. */
  readonly #wakeTimes = new DeadlineHeap<Placed>(() => false);
  #size = 0;
  #shared: BackendTimer | null = null;
  /** The timer that will fire by `#armedFor`. Null if it has fired, or would be too late. */
  #armed: BackendTimer | null = null;
  #armedFor = 0n;

  get isPlanned(): boolean {
    return this.#armed !== null;
  }

  /** Kept for the life of the thread, so that a wait that has worked always will. */
  sharedTimer(): BackendTimer {
    return this.#shared ??= this.connection.createTimer(this.clock, {
      wake: () => {
        if (this.#armed === this.#shared) this.#armed = null;
      },
    });
  }

  /**
   * Firing proves nothing about the time: before Linux 6.13 the signal of an old
   * setting still comes, and can stand in for the new one. So it only ends the plan.
   */
  wake(entry: Entry): void {
    if (entry.timer === this.#armed) this.#armed = null;
  }

  /** For when the way to wake the thread has changed. */
  dropPlan(): void {
    this.#armed = null;
  }

  protected insert(entry: Entry): void {
    const spin = entry.spin > 0 && this.connection.spin ? entry.spin : 0;
    const margin = entry.isOverdue || entry.isReached ? 0 : entry.slack - spin;
    let time = entry.deadline;
    if (margin !== 0) {
      time += BigInt(margin);
      if (this.#sameMargin.first === undefined) this.#margin = margin;
      const isSame = margin === this.#margin;
      entry.heap = isSame ? this.#sameMargin : this.#otherMargins;
      if (!isSame) {
        this.#wakeTimes.add(entry.wakeTime = { place: time, position: -1 });
      }
    } else {
      const isDeferrable = entry.isDeferrable && !entry.isOverdue;
      entry.heap = isDeferrable ? this.#deferrable : this.#punctual;
    }
    entry.heap.add(entry);
    this.first = this.#size++ === 0 ? entry : earlier(this.first, entry);
    if (time < this.#armedFor || entry.isReached) this.#armed = null;
  }

  protected extract(entry: Entry, isMoving: boolean): void {
    // Its timer may be closed, or armed for another queue.
    if (!isMoving && entry.timer === this.#armed) this.#armed = null;
    entry.heap?.remove(entry);
    if (entry.wakeTime !== null) this.#wakeTimes.remove(entry.wakeTime);
    entry.heap = entry.wakeTime = null;
    if (--this.#size === 0) this.first = undefined;
    else if (entry === this.first) {
      const plain = earlier(this.#punctual.first, this.#deferrable.first);
      const others = earlier(this.#sameMargin.first, this.#otherMargins.first);
      this.first = earlier(plain, others);
    }
  }

  look(): boolean {
    const { first } = this;
    if (first === undefined) return false;
    if (this.clock !== MONOTONIC) this.observe();
    else this.reading = this.connection.monotonicNow();
    if (first.deadline <= this.reading || first.isReached) return true;
    // The usual case: the timer has fired a lead ahead of this very deadline.
    return this.#armed === null && first.deadline === this.#armedFor &&
      first.deadline - this.reading <= FINAL_SPIN &&
      this.connection.spin !== undefined;
  }

  countDue(most: number): number {
    if (this.#armed !== null || this.#size === 0) return 0;
    if (this.#size === 1) return 1;
    const limit = Number(this.backend.now(this.clock) + FINAL_SPIN);
    const count = this.#punctual.count(limit, most) +
      this.#deferrable.count(limit, most) +
      this.#sameMargin.count(limit, most) +
      this.#otherMargins.count(limit, most);
    return Math.max(1, count);
  }

  /** The earliest time at which any entry needs the thread. */
  #target(first: Entry): bigint {
    if (first.isReached) return 0n;
    const plain = sooner(
      this.#punctual.first?.deadline,
      this.#deferredTarget(),
    );
    const same = this.#sameMargin.first;
    const margins = sooner(
      same && same.deadline + BigInt(this.#margin),
      this.#wakeTimes.first?.place,
    );
    return sooner(plain, margins) ?? first.deadline;
  }

  #deferredTarget(): bigint | undefined {
    const deadline = this.#deferrable.first?.deadline;
    if (deadline === undefined || !this.connection.spin) return deadline;
    const since = deadline < this.servedAt ? deadline : this.servedAt;
    const spaced = since + DENSE.spacing;
    if (spaced <= deadline) return deadline;
    const limit = Number(deadline) + DENSE.within;
    const isDense = this.#deferrable.count(limit, DENSE.count) === DENSE.count;
    return isDense ? spaced : deadline;
  }

  isNeededWithin(nanos: bigint): boolean {
    if (this.first === undefined) return false;
    return this.#target(this.first) - this.backend.now(this.clock) <= nanos;
  }

  plan(): boolean {
    const { first } = this;
    if (first === undefined || this.#armed !== null) return false;
    const isPlain = first.heap === this.#punctual && !first.isReached &&
      this.#wakeTimes.first === undefined &&
      this.#sameMargin.first === undefined;
    const target = isPlain ? first.deadline : this.#target(first);
    // The kernel answers this itself, unless the clock has been set back.
    const mustLook = !this.connection.spin || first.isReached;
    if (mustLook && target <= this.backend.now(this.clock)) return true;
    const punctual = this.#punctual.first;
    const isAuto = punctual?.spin === AUTO_SPIN && punctual.deadline === target;
    return this.#arm(target, isAuto ? Lead.WIDE : Lead.USUAL);
  }

  /** Wakes the thread at this time and no sooner, whatever is due. */
  wakeAt(time: bigint): void {
    if (this.#armed === null || this.#armedFor !== time) {
      this.#arm(time, Lead.NONE);
    }
  }

  #arm(target: bigint, lead: Lead): boolean {
    const timer = this.first?.timer ?? this.#shared ?? this.sharedTimer();
    if (!timer.wakeBy) timer.arm(target, this.clock === MONOTONIC, 0n);
    else if (timer.wakeBy(this.clock, target, lead)) return true;
    this.#armed = timer;
    this.#armedFor = target;
    return false;
  }
}
