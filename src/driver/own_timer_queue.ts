// A queue whose entries each keep a timer of their own armed: CPU and alarm clocks,
// itimers, and every clock of a fake backend. Its clock is read only after one has
// fired, since that may take several system calls.

import type { Backend, Connection } from "../backends/backend.ts";
import { taskEnded } from "../errors/task_ended.ts";
import { type ClockInfo, MONOTONIC, watchesTask } from "../time/clock_table.ts";
import { DeadlineHeap } from "../time/deadline_heap.ts";
import { ClockQueue, winsTie } from "./clock_queue.ts";
import type { Entry } from "./entry.ts";

export class OwnTimerQueue extends ClockQueue {
  readonly #heap = new DeadlineHeap(winsTie);
  readonly #onFailure: () => void;
  #woken = 0;
  size = 0;

  constructor(
    clock: ClockInfo,
    backend: Backend,
    connection: Connection,
    onFailure: () => void,
  ) {
    super(clock, backend, connection);
    this.#onFailure = onFailure;
  }

  get isPlanned(): boolean {
    return this.#woken === 0;
  }

  countDue(): number {
    return this.#woken;
  }

  #margin(entry: Entry): bigint {
    return entry.spin > 0 && this.connection.spin ? BigInt(entry.spin) : 0n;
  }

  #hasCome(entry: Entry): boolean {
    return entry.isReached ||
      entry.deadline - this.reading <= this.#margin(entry);
  }

  /** Arms the entry's timer, and changes nothing if it throws. */
  arm(entry: Entry, deadline: bigint): void {
    const time = deadline - this.#margin(entry);
    entry.timer?.arm(time, this.clock === MONOTONIC, entry.period);
  }

  /** Where timers decide, an entry joins the order only once its own has fired. */
  #setState(entry: Entry, isQueued: boolean, isWoken: boolean): void {
    if (entry.isWoken !== isWoken) this.#woken += isWoken ? 1 : -1;
    entry.isWoken = isWoken;
    const isOrdered = isQueued && (isWoken || !this.connection.followsTimers);
    if (isOrdered === entry.position >= 0) return;
    if (isOrdered) this.#heap.add(entry);
    else this.#heap.remove(entry);
    this.first = this.#heap.first;
  }

  protected insert(entry: Entry): void {
    this.size++;
    this.#setState(entry, true, entry.isReached);
  }

  protected extract(entry: Entry): void {
    this.size--;
    this.#setState(entry, false, false);
  }

  /** Only its timer remembers the clock of a task that has ended. */
  #observeFor({ timer }: Entry): void {
    this.observe(watchesTask(this.clock) ? timer?.now() : undefined);
  }

  wake(entry: Entry): void {
    try {
      this.#observeFor(entry);
      this.#setState(entry, true, this.#hasCome(entry));
      if (entry.isWoken) return;
      if (entry.timer?.ended) throw taskEnded("wait for timer");
      if (entry.isWanted) this.arm(entry, entry.deadline);
      else this.remove(entry);
    } catch (error) {
      this.remove(entry);
      this.#onFailure();
      entry.fail(error);
    }
  }

  look(): boolean {
    const { first } = this;
    if (first === undefined || this.#woken === 0) return false;
    this.#observeFor(first);
    if (first.deadline <= this.reading || first.isReached) return true;
    // The clock has been set back since its timer fired.
    if (first.isWoken && !this.#hasCome(first)) this.wake(first);
    return false;
  }

  plan(): boolean {
    const { first } = this;
    if (first === undefined || this.#woken === 0) return false;
    return first.isWoken || first.deadline <= this.reading;
  }

  isNeededWithin(): boolean {
    return this.plan();
  }
}
