// When to stop serving, so that the event loop polls its descriptors. Deno does
// that only when it has nothing else to do, or on every 61st turn. Times are
// monotonic nanoseconds.
//
// As with Deno's own timers, all that had been waiting and was due when a run of
// deliveries began is served in that run. On a busy thread a rest costs a whole turn.

import type { Connection, Pace } from "../backends/backend.ts";

/** A rest that other work has used goes on, since a request takes several polls. */
const USED_CPU = 100_000n;
const LONGEST_REST = 1_000_000;

export class Rests {
  readonly #pace: Pace;
  readonly #connection: Connection;
  #servingSince = Infinity;
  /**
   * When an entry was first served that never had to wait. A loop of those may
   * pass through idle steps, as its body awaits, and still never let Deno park.
   */
  #hurriedSince = Infinity;
  #began = 0;
  #until: number | null = null;
  #cpuBefore = 0n;

  constructor(pace: Pace, connection: Connection) {
    this.#pace = pace;
    this.#connection = connection;
  }

  get isResting(): boolean {
    return this.#until !== null;
  }

  /** An entry has been due `since`. Returns the time until which it must wait, if it must. */
  restUntil(now: number, since: number, isHurried: boolean): number | null {
    const { stretch, rest } = this.#pace;
    if (this.#until === null) {
      if (!isHurried && since <= this.#servingSince) return null;
      const isTired = now - this.#servingSince > stretch ||
        (isHurried && now - this.#hurriedSince > stretch);
      if (!isTired) return null;
      this.#servingSince = this.#hurriedSince = Infinity;
      this.#began = now;
      this.#cpuBefore = this.#connection.cpuTime();
      return this.#until = now + rest;
    }
    if (now < this.#until) return this.#until;
    if (now - this.#began >= LONGEST_REST) return this.#until = null;
    const cpu = this.#connection.cpuTime();
    const wasUsed = cpu - this.#cpuBefore > USED_CPU;
    this.#cpuBefore = cpu;
    return this.#until = wasUsed ? now + rest : null;
  }

  noteServed(now: number, isHurried: boolean): void {
    if (now < this.#servingSince) this.#servingSince = now;
    if (isHurried && now < this.#hurriedSince) this.#hurriedSince = now;
  }

  noteIdle(): void {
    this.#servingSince = Infinity;
    this.#until = null;
  }

  /** Gives up a rest that nothing would end. */
  cancel(): void {
    this.#until = null;
  }
}
