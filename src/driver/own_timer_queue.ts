// A lane whose entries each keep an alarm armed: CPU and alarm clocks, itimers,
// and every clock of a backend that shares none. It is looked at only after one
// has fired, since reading such a clock may take several system calls.

import type { Backend, Connection } from "../backends/backend.ts";
import { TimerError } from "../errors/timer_error.ts";
import { type ClockInfo, MONOTONIC, watchesTask } from "../time/clock_table.ts";
import type { Entry } from "./entry.ts";
import { ClockQueue } from "./clock_queue.ts";

export function taskEnded(action: string): TimerError {
  return new TimerError(
    `Cannot ${action}: the process or thread whose CPU time it counts has ended; close the timer`,
    { code: "ESRCH" },
  );
}

export class OwnTimerQueue extends ClockQueue {
  readonly #onFailure: () => void;
  #woken = 0;

  constructor(
    clock: ClockInfo,
    backend: Backend,
    connection: Connection,
    onFailure: () => void,
  ) {
    super(clock, backend, connection);
    this.#onFailure = onFailure;
  }

  get needsLook(): boolean {
    return this.#woken > 0;
  }

  countDue(): number {
    return this.#woken;
  }

  get gate(): null {
    return null;
  }

  #margin(entry: Entry): bigint {
    const spins = entry.spin > 0 && this.connection.pace?.isFine;
    return spins ? BigInt(entry.spin) : 0n;
  }

  #isNear(entry: Entry): boolean {
    return entry.deadline - this.reading <= this.#margin(entry);
  }

  prepare(entry: Entry, deadline: bigint): void {
    const onMonotonic = this.clock === MONOTONIC;
    entry.timer?.arm(deadline - this.#margin(entry), onMonotonic, entry.period);
  }

  #setWoken(entry: Entry, isWoken: boolean): void {
    if (entry.isWoken !== isWoken) this.#woken += isWoken ? 1 : -1;
    entry.isWoken = isWoken;
  }

  /** Only an alarm remembers the clock of a task that has ended. */
  #observeFor({ timer: alarm }: Entry): void {
    this.observe(watchesTask(this.clock) ? alarm?.now() : undefined);
  }

  wake(entry: Entry): void {
    try {
      this.#observeFor(entry);
      const hasCome = entry.isReached || this.#isNear(entry);
      this.#setWoken(entry, hasCome);
      if (hasCome) return;
      if (entry.timer?.ended) throw taskEnded("wait for timer");
      if (entry.isWanted) this.prepare(entry, entry.deadline);
      else this.remove(entry);
    } catch (error) {
      this.remove(entry);
      this.#onFailure();
      entry.fail(error);
    }
  }

  look(monotonic: bigint): Entry | undefined {
    const { first } = this;
    if (first === undefined || this.#woken === 0) return undefined;
    if (this.clock === MONOTONIC) this.observe(monotonic);
    else this.#observeFor(first);
    if (this.isDue(first)) return first;
    if (first.isWoken && !this.#isNear(first)) this.wake(first);
  }

  spinTime(): number {
    const { first } = this;
    return first?.isWoken ? Number(first.deadline - this.reading) : Infinity;
  }

  plan(): number {
    return Infinity;
  }

  override add(entry: Entry): void {
    super.add(entry);
    this.#setWoken(entry, entry.isReached);
  }

  override remove(entry: Entry): void {
    super.remove(entry);
    this.#setWoken(entry, false);
  }
}
