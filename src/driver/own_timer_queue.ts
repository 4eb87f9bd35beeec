// A queue whose entries each keep a timer of their own armed: CPU and alarm clocks,
// itimers, and every clock of a fake backend.
//
// In real time the clock decides here too, whichever timers have fired. But a CPU clock
// may take several system calls to read, so it is read only after a wake-up, and to queue
// a periodic timer. The kernel fires such timers late, or not at all if the task then
// idles, so one entry's timer is also patrolled.

import type { Plan } from "../backends/backend.ts";
import { taskEnded } from "../errors/task_ended.ts";
import { watchesTask } from "../time/clock_table.ts";
import { DeadlineHeap } from "../collections/deadline_heap.ts";
import { greatest, isNever } from "../time/nanos.ts";
import { ClockQueue, type Request, winsTie } from "./clock_queue.ts";
import { type Entry, spinMargin } from "./entry.ts";

export class OwnTimerQueue extends ClockQueue {
  readonly #heap = new DeadlineHeap(winsTie);
  /** Every entry, with the period that its timer was given. */
  readonly #periods = new Map<Entry, bigint>();
  /** Those that have been woken, and whose time has come. */
  readonly #woken = new Set<Entry>();
  /** The entry that the patrol is about to wake. Any will do, to have the clock read. */
  #patrolled: Entry | null = null;
  /** The monotonic time since which the first entry has competed with other clocks. */
  #inLineSince: bigint | null = null;
  /**
   * A watched task's entry that was found due in this batch. Its clock is not read again
   * until it is taken, or every delivery would read the clock of every task that is due.
   */
  #foundDue: { readonly entry: Entry; wasPassedOver: boolean } | null = null;

  get isEmpty(): boolean {
    return this.#periods.size === 0;
  }

  get isPlanned(): boolean {
    return this.#woken.size === 0 && !this.#needsPatrol;
  }

  get #isReal(): boolean {
    return this.connection.timeKind === "real";
  }

  /** The timers of a watched task are patrolled whenever they are armed. */
  get #needsPatrol(): boolean {
    const { clock, first } = this;
    if (first === undefined || this.#patrolled !== null) return false;
    return this.#isReal && clock.countsCpu && !watchesTask(clock) &&
      !isNever(first.deadline);
  }

  countDue(): number {
    const fired = this.#woken.size;
    if (!this.#isReal || !this.isNeededWithin()) return fired;
    return Math.max(1, fired, this.#heap.count(Number(this.reading)));
  }

  /**
   * A CPU clock alone is no fair measure. If it stands still, a busy timer would always
   * go first. If an overdue timer's own callers drive it, they would. So its age on the
   * clock counts only once in each batch.
   */
  override timeInLine(first: Entry, batch: number): bigint {
    const onClock = super.timeInLine(first, batch);
    if (!this.#isReal || !this.clock.countsCpu) return onClock;
    const now = this.connection.monotonicNow();
    this.#inLineSince ??= now;
    const waited = now - this.#inLineSince;
    const hasComeBack = first.isOverdue && first.batch === batch;
    return hasComeBack ? waited : greatest(onClock, waited);
  }

  /** If arming fails, nothing has changed. */
  override put(entry: Entry, request: Request): void {
    const { deadline, period = 0n } = request;
    // A loop that is behind is woken here. If it were due only once its timer had rung,
    // it would get no gap, and so never let the process end.
    const now = this.#isReal && period > 0n ? this.#readFor(entry) : null;
    const isBehind = now !== null && deadline <= now;
    // An alarm must still wake the machine. And the ring of a watched task's timer has
    // the clock read after a slow call, before Deno can collect a child that has ended.
    const needsTimer = this.clock.isAlarm || watchesTask(this.clock);
    if (isBehind && !needsTimer) entry.timer?.disarm();
    else this.#arm(entry, deadline, period);
    super.put(entry, request);
    this.#periods.set(entry, period);
    if (isBehind) this.wake(entry, now);
  }

  override remove(entry: Entry): void {
    super.remove(entry);
    this.#periods.delete(entry);
  }

  override beginBatch(monotonicNow: bigint): void {
    super.beginBatch(monotonicNow);
    this.#foundDue = null;
  }

  override take(entry: Entry): void {
    try {
      if (this.#foundDue?.wasPassedOver) this.observe(this.#readFor(entry));
    } catch {
      // The last reading will do, and the next one reports the failure.
    }
    super.take(entry);
    entry.timer?.acknowledge();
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
    if (entry === this.first) this.#inLineSince = null;
    if (entry === this.#foundDue?.entry) this.#foundDue = null;
    this.#setState(entry, "absent");
    if (entry === this.#patrolled) this.#patrolled = null;
  }

  /** Only its timer remembers the clock of a task that has ended. */
  #readFor({ timer }: Entry): bigint {
    const { clock } = this;
    return timer && watchesTask(clock) ? timer.now() : this.backend.now(clock);
  }

  wake(entry: Entry, now?: bigint): void {
    if (entry === this.#patrolled) this.#patrolled = null;
    try {
      this.observe(now ?? this.#readFor(entry));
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
    if (entry.timer?.ended) throw taskEnded("wait for timer");
    if (!this.clock.countsCpu || entry.owner.isAwaited) {
      return this.#arm(entry, entry.deadline);
    }
    // The patrol comes ten times a second, and timers that nobody reads must cost nothing.
    this.remove(entry);
    while (this.first?.owner.isAwaited === false) this.remove(this.first);
  }

  isReady(): boolean {
    const { first } = this;
    if (first === undefined) return false;
    if (first === this.#foundDue?.entry) {
      this.#foundDue.wasPassedOver = true;
      return true;
    }
    if (this.#woken.size === 0 && !this.#hasReached(first)) return false;
    this.observe(this.#readFor(first));
    if (first.isDueAt(this.reading)) {
      const isDear = this.#isReal && watchesTask(this.clock);
      this.#foundDue = isDear ? { entry: first, wasPassedOver: false } : null;
      return true;
    }
    // The clock has been set back since its timer fired.
    if (this.#woken.has(first) && !this.#hasCome(first)) this.#waitOn(first);
    return false;
  }

  /** Whether the clock is known to be past the deadline, fired or not. */
  #hasReached(entry: Entry): boolean {
    // Fake time goes by its timers.
    if (!this.#isReal && this.#woken.size === 0) return false;
    if (this.#isReal && !this.clock.countsCpu) this.observe();
    return entry.isDueAt(this.reading);
  }

  isNeededWithin(): boolean {
    const { first } = this;
    if (first === undefined) return false;
    return this.#woken.has(first) || this.#hasReached(first);
  }

  protected armForFirst(): Plan {
    if (this.isNeededWithin()) return "stay-awake";
    if (this.#needsPatrol) {
      this.first?.timer?.patrol();
      this.#patrolled = this.first ?? null;
    }
    return "armed";
  }
}
