// A queue whose entries each keep a timer of their own armed: the alarm clocks, the "real"
// itimer, and every clock of a fake backend.
//
// In real time the clock decides here too, whichever timers have fired. Fake time goes by
// its timers.

import type { Plan } from "../backends/backend.ts";
import { DeadlineHeap } from "../collections/deadline_heap.ts";
import { ClockQueue, type Request, winsTie } from "./clock_queue.ts";
import { type Entry, spinMargin } from "./entry.ts";

export class OwnTimerQueue extends ClockQueue {
  readonly #isReal = this.connection.timeKind === "real";
  readonly #heap = new DeadlineHeap(winsTie);
  /** The period that each entry's timer was given. */
  readonly #periods = new Map<Entry, bigint>();
  /** Those that have been woken, and whose time has come. */
  readonly #woken = new Set<Entry>();

  get isPlanned(): boolean {
    return this.#woken.size === 0;
  }

  get #goesByClock(): boolean {
    return this.#isReal || this.#woken.size > 0;
  }

  get isReady(): boolean {
    return this.#goesByClock && this.first?.isDueAt(this.reading) === true;
  }

  isNeededWithin(): boolean {
    const { first } = this;
    if (first === undefined) return false;
    if (this.#woken.has(first)) return true;
    return this.#isReal ? first.isDueAt(this.peek()) : this.isReady;
  }

  countDue(): number {
    const fired = this.#woken.size;
    if (!this.#isReal || !this.isNeededWithin()) return fired;
    return Math.max(1, fired, this.#heap.count(Number(this.peek())));
  }

  override look(): void {
    const { first } = this;
    if (first === undefined || !this.#goesByClock) return;
    this.observe();
    // The clock has been set back since its timer fired.
    if (this.#woken.has(first) && !this.#hasCome(first)) this.#waitOn(first);
  }

  /** If arming fails, nothing has changed. */
  override put(entry: Entry, request: Request): void {
    const { deadline, period = 0n } = request;
    // A loop that is behind is woken here. If it were due only once its timer had rung,
    // it would get no gap, and so never let the process end.
    const isBehind = this.#isReal && period > 0n && deadline <= this.peek();
    // An alarm must still wake the machine.
    if (isBehind && !this.clock.isAlarm) entry.timer?.disarm();
    else this.#arm(entry, deadline, period);
    super.put(entry, request);
    this.#periods.set(entry, period);
    if (isBehind) this.wake(entry);
  }

  override remove(entry: Entry): void {
    super.remove(entry);
    this.#periods.delete(entry);
  }

  override take(entry: Entry): void {
    super.take(entry);
    entry.timer?.acknowledge();
  }

  wake(entry: Entry): void {
    try {
      this.observe();
      if (this.#hasCome(entry)) this.#setState(entry, "woken");
      else this.#waitOn(entry);
    } catch (error) {
      this.remove(entry);
      entry.owner.fail(error);
    }
  }

  /** Its timer has fired too soon. */
  #waitOn(entry: Entry): void {
    this.#setState(entry, "waiting");
    this.#arm(entry, entry.deadline);
  }

  #arm(entry: Entry, deadline: bigint, period = this.#periods.get(entry)) {
    entry.timer?.arm(this.clock, deadline - this.#margin(entry), period ?? 0n);
  }

  #margin(entry: Entry): bigint {
    return BigInt(spinMargin(entry.spin, this.connection));
  }

  #hasCome(entry: Entry): boolean {
    return entry.isDueAt(this.reading + this.#margin(entry));
  }

  #setState(entry: Entry, state: "absent" | "waiting" | "woken"): void {
    if (state === "woken") this.#woken.add(entry);
    else this.#woken.delete(entry);
    // In followed time the library decides, so an entry joins the order once it fires.
    const isOrdered = state === "woken" ||
      (state === "waiting" && this.connection.timeKind !== "followed");
    if (isOrdered && entry.heapIndex < 0) this.#heap.add(entry);
    if (!isOrdered && entry.heapIndex >= 0) this.#heap.remove(entry);
    this.first = this.#heap.first;
  }

  protected insert(entry: Entry): void {
    this.#setState(entry, entry.staysDue ? "woken" : "waiting");
  }

  protected extract(entry: Entry): void {
    this.#setState(entry, "absent");
  }

  protected armForFirst(): Plan {
    return this.isNeededWithin() ? "stay-awake" : "armed";
  }
}
