// The last few microseconds before a deadline.
//
// On a thread that has slept, the bookkeeping for an expiration takes tens of
// microseconds. So it is done first, as of the deadline, and the spin comes last.

import type { Backend, Connection } from "../backends/backend.ts";
import { type ClockInfo, MONOTONIC } from "../time/clock_table.ts";
import { LONGEST_SPIN } from "./lead.ts";

/** Further off than this, the clock was set back a moment before it would have come. */
const STEPPED = BigInt(2 * LONGEST_SPIN);

/** For promises behind a gate: a replacement for the global may react sooner. */
export const BuiltInPromise = (async () => {})()
  .constructor as PromiseConstructor;

export class Gate {
  /** The clock when all was ready, which is where a trip ends. */
  reachedAt = 0n;
  readonly #clock: ClockInfo;
  readonly #backend: Backend;
  readonly #connection: Connection;

  constructor(clock: ClockInfo, backend: Backend, connection: Connection) {
    this.#clock = clock;
    this.#backend = backend;
    this.#connection = connection;
  }

  /** Spins out a deadline that is within `LONGEST_SPIN`, and returns the clock. */
  pass(deadline: bigint): bigint {
    const clock = this.#clock;
    const backend = this.#backend;
    let now = this.reachedAt = backend.now(clock);
    while (now < deadline && deadline - now < STEPPED) {
      if (clock === MONOTONIC) now = this.#connection.spin(deadline, false);
      else {
        this.#connection.spin(backend.now(MONOTONIC) + deadline - now, false);
        now = backend.now(clock);
      }
    }
    return now;
  }

  /**
   * The same in a microtask, which runs before the reactions to any built-in
   * promise that is settled after this call. That leaves nothing between the spin and them.
   */
  async passBeforeReactions(
    deadline: bigint,
    passed?: (now: bigint) => void,
  ): Promise<void> {
    // Unlike queueMicrotask and then, no library can replace this.
    await null;
    const now = this.pass(deadline);
    passed?.(now);
  }
}
