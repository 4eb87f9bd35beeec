// The entries of one real CPU clock. Each has a timer of its own, and the backend wakes an
// awaited one even if that timer fails to fire (native/src/wake/patrol.rs). Such a clock
// differs from all others in three ways:
//
// - It may take several system calls to read. So it is read only after a wake-up, to queue
//   a periodic timer, and for a delivery. One reading serves all the entries, and since the
//   clock never goes back, what has been found due stays due.
// - It may stand still, so nobody can spin towards a deadline on it.
// - Its task may end, and then only a timer can give its last reading.

import type { Backend, Connection, Plan } from "../backends/backend.ts";
import { DeadlineHeap } from "../collections/deadline_heap.ts";
import { taskEnded } from "../errors/task_ended.ts";
import { type ClockInfo, watchesTask } from "../time/clock_table.ts";
import { greatest } from "../time/nanos.ts";
import { ClockQueue, type Request, winsTie } from "./clock_queue.ts";
import type { Entry } from "./entry.ts";

export interface CpuQueueListener {
  /** It may have something to deliver, or be empty. */
  changed(): void;
  /** It has nothing to do until the next change. */
  waits(): void;
}

export class CpuQueue extends ClockQueue {
  override readonly spinner: null = null;
  readonly #listener: CpuQueueListener;
  readonly #heap = new DeadlineHeap(winsTie);
  /** The period that each entry's timer was given. */
  readonly #periods = new Map<Entry, bigint>();
  /** The monotonic time since which the first entry has been ready. */
  #inLineSince: bigint | null = null;
  /** The monotonic time of the last reading. */
  #readAt = 0n;

  constructor(
    clock: ClockInfo,
    backend: Backend,
    connection: Connection,
    listener: CpuQueueListener,
  ) {
    super(clock, backend, connection);
    this.#listener = listener;
  }

  get isReady(): boolean {
    return this.first?.isDueAt(this.reading) === true;
  }

  get isPlanned(): boolean {
    return !this.isReady;
  }

  isNeededWithin(): boolean {
    return this.isReady;
  }

  countDue(): number {
    return this.isReady ? this.#heap.count(Number(this.reading)) : 0;
  }

  protected override peek(): bigint {
    return this.reading;
  }

  #read({ timer }: Entry): bigint {
    this.#readAt = this.connection.monotonicNow();
    return greatest(this.reading, timer?.now() ?? 0n);
  }

  override look(): void {
    if (this.isReady) this.#inLineSince ??= this.connection.monotonicNow();
  }

  /**
   * A CPU clock alone is no fair measure. If it stands still, a busy timer would always
   * go first. If an overdue timer's own callers drive it, they would. So its age on the
   * clock counts only once in each batch. The clock is taken to have run since it was read.
   */
  override timeInLine(first: Entry, batch: number): bigint {
    const now = this.connection.monotonicNow();
    const waited = now - (this.#inLineSince ?? now);
    const hasComeBack = first.isOverdue && first.batch === batch;
    if (hasComeBack) return waited;
    const onClock = super.timeInLine(first, batch) + (now - this.#readAt);
    return greatest(onClock, waited);
  }

  /** If arming fails, nothing has changed. */
  override put(entry: Entry, request: Request): void {
    this.#listener.changed();
    const { deadline, period = 0n } = request;
    // A loop that is behind must be due at once. If it had to wait for its timer to ring,
    // it would get no gap, and so never let the process end.
    const now = period > 0n ? this.#read(entry) : this.reading;
    if (deadline > now) {
      entry.timer?.arm(this.clock, deadline, period);
    } else if (period > 0n && watchesTask(this.clock)) {
      // The next tick's signal has the clock read during a slow call, before Deno can
      // collect a child that has ended. A ring at once could use up the chance to exit.
      const next = now + period - (now - deadline) % period;
      entry.timer?.arm(this.clock, next, period);
    } else {
      entry.timer?.disarm();
    }
    super.put(entry, request);
    this.#periods.set(entry, period);
    this.observe(now);
  }

  override remove(entry: Entry): void {
    this.#listener.changed();
    super.remove(entry);
    this.#periods.delete(entry);
  }

  override take(entry: Entry): void {
    try {
      // Other deliveries may have taken long since it was found due.
      this.observe(this.#read(entry));
    } catch {
      // The last reading will do, and the next one reports the failure.
    }
    super.take(entry);
    entry.timer?.acknowledge();
  }

  wake(entry: Entry): void {
    this.#listener.changed();
    // When many fire together, the first entry's reading serves all the others.
    if (entry !== this.first && entry.isDueAt(this.reading)) return;
    try {
      this.observe(this.#read(entry));
      if (entry.isDueAt(this.reading)) return;
      if (entry.timer?.ended) throw taskEnded("wait for timer");
      const period = this.#periods.get(entry) ?? 0n;
      entry.timer?.arm(this.clock, entry.deadline, period);
    } catch (error) {
      this.remove(entry);
      entry.owner.fail(error);
    }
  }

  protected insert(entry: Entry): void {
    this.#heap.add(entry);
    this.first = this.#heap.first;
  }

  protected extract(entry: Entry): void {
    if (entry === this.first) this.#inLineSince = null;
    this.#heap.remove(entry);
    this.first = this.#heap.first;
  }

  protected armForFirst(): Plan {
    if (this.isReady) return "stay-awake";
    this.#listener.waits();
    return "armed";
  }
}
