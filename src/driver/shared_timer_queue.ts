// A queue that keeps one timer armed, for its target: the earliest time at which any
// entry needs the thread. That is not always the first deadline, since `slack` puts it
// later, `spin` puts it sooner, and dense sleeps are put off. So each of those kinds
// has a heap of its own. The target is then at the top of one of them, and planning
// never searches.

import {
  type BackendTimer,
  isKernel,
  Lead,
  type Plan,
} from "../backends/backend.ts";
import { DeadlineHeap, type HeapItem } from "../collections/deadline_heap.ts";
import { least, NEVER } from "../time/nanos.ts";
import { ClockQueue, winsTie } from "./clock_queue.ts";
import { AUTO_SPIN, type Entry, FINAL_SPIN, spinMargin } from "./entry.ts";

/** While so many deferrable deadlines lie within so long, their wake-ups are spaced. */
const DENSE = { count: 8, within: 1_000_000, spacing: 500_000n };

function earlier(a: Entry | undefined, b: Entry | undefined) {
  if (a === undefined || b === undefined) return a ?? b;
  return a.sortKey < b.sortKey || (a.sortKey === b.sortKey && winsTie(a, b))
    ? a
    : b;
}

export class SharedTimerQueue extends ClockQueue {
  // Each entry is in one of these three, by sort key.
  readonly #punctual = new DeadlineHeap(winsTie);
  readonly #deferrable = new DeadlineHeap(winsTie);
  readonly #withMargin = new DeadlineHeap(winsTie);
  /** The entries of `#withMargin` again, by their `wakeTime`. */
  readonly #wakeTimes = new DeadlineHeap<HeapItem>(() => false);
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
      wake: () => this.#stopRelyingOn(this.#shared),
    });
  }

  /**
   * Firing proves nothing about the time: before Linux 6.13 the signal of an old
   * setting still comes, and can stand in for the new one. So it only ends the plan.
   */
  wake(entry: Entry): void {
    this.#stopRelyingOn(entry.timer);
  }

  override remove(entry: Entry): void {
    super.remove(entry);
    // Its timer may now be closed, or armed for another queue.
    this.#stopRelyingOn(entry.timer);
  }

  #stopRelyingOn(timer: BackendTimer | null): void {
    if (timer === this.#armed) this.#armed = null;
  }

  /** For when the way to wake the thread has changed. */
  dropPlan(): void {
    this.#armed = null;
  }

  protected insert(entry: Entry): void {
    const isDue = entry.isOverdue || entry.staysDue;
    const spin = spinMargin(entry.spin, this.connection);
    const margin = isDue ? 0 : entry.slack - spin;
    if (margin !== 0) {
      entry.heap = this.#withMargin;
      entry.wakeTime = {
        sortKey: entry.deadline + BigInt(margin),
        heapIndex: -1,
      };
      this.#wakeTimes.add(entry.wakeTime);
    } else {
      const mayDefer = entry.kind === "deferrable" && !isDue;
      entry.heap = mayDefer ? this.#deferrable : this.#punctual;
    }
    entry.heap.add(entry);
    if (entry.heapIndex === 0) this.#findFirst();
    const needed = entry.wakeTime?.sortKey ?? entry.deadline;
    if (needed < this.#armedFor || entry.staysDue) this.#armed = null;
  }

  protected extract(entry: Entry): void {
    entry.heap?.remove(entry);
    if (entry.wakeTime !== null) this.#wakeTimes.remove(entry.wakeTime);
    entry.heap = entry.wakeTime = null;
    if (entry === this.first) this.#findFirst();
  }

  #findFirst(): void {
    const plain = earlier(this.#punctual.first, this.#deferrable.first);
    this.first = earlier(plain, this.#withMargin.first);
  }

  get isReady(): boolean {
    const { first } = this;
    if (first === undefined) return false;
    if (first.isDueAt(this.reading)) return true;
    // The usual case: the timer has fired a lead ahead of this very deadline. Planning
    // would come to the same answer, for a tenth more CPU.
    return this.#armed === null && first.deadline === this.#armedFor &&
      first.deadline - this.reading <= FINAL_SPIN &&
      isKernel(this.connection);
  }

  countDue(): number {
    if (this.#armed !== null || this.first === undefined) return 0;
    const limit = Number(this.backend.now(this.clock) + FINAL_SPIN);
    const count = this.#punctual.count(limit) + this.#deferrable.count(limit) +
      this.#withMargin.count(limit);
    // Even with nothing due, the first may need spinning towards, or a new timer.
    return Math.max(1, count);
  }

  #target(first: Entry): bigint {
    if (first.staysDue) return 0n;
    const punctual = this.#punctual.first?.deadline ?? NEVER;
    const withMargin = this.#wakeTimes.first?.sortKey ?? NEVER;
    return least(least(punctual, withMargin), this.#targetOfSleeps());
  }

  /**
   * When the first plain sleep needs the thread. A wake-up costs more than many
   * deliveries, so where their deadlines are dense, it comes no sooner than
   * `DENSE.spacing` after the last delivery, and serves all that are due by then.
   */
  #targetOfSleeps(): bigint {
    const deadline = this.#deferrable.first?.deadline ?? NEVER;
    // Web timers are too coarse for their wake-ups to need spacing.
    if (deadline === NEVER || !isKernel(this.connection)) return deadline;
    // The last delivery can lie past the deadline, which must not put it off further.
    const spaced = least(deadline, this.servedAt) + DENSE.spacing;
    if (spaced <= deadline) return deadline;
    const limit = Number(deadline) + DENSE.within;
    const isDense = this.#deferrable.count(limit, DENSE.count) === DENSE.count;
    return isDense ? spaced : deadline;
  }

  isNeededWithin(nanos: bigint): boolean {
    if (this.first === undefined) return false;
    return this.#target(this.first) - this.backend.now(this.clock) <= nanos;
  }

  protected armForFirst(): Plan {
    const { first } = this;
    if (first === undefined || this.#armed !== null) return "armed";
    const target = this.#target(first);
    const punctual = this.#punctual.first;
    const isAuto = punctual?.spin === AUTO_SPIN && punctual.deadline === target;
    return this.#arm(target, isAuto ? Lead.WIDE : Lead.USUAL);
  }

  /** Wakes the thread at this time and no sooner, whatever is due. */
  wakeAt(time: bigint): Plan {
    if (this.#armed !== null && this.#armedFor === time) return "armed";
    return this.#arm(time, Lead.NONE);
  }

  #arm(target: bigint, lead: Lead): Plan {
    const timer = this.first?.timer ?? this.sharedTimer();
    const plan = timer.wakeBy(this.clock, target, lead);
    if (plan === "armed") {
      this.#armed = timer;
      this.#armedFor = target;
    }
    return plan;
  }
}
