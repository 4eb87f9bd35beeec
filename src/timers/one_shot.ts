// A deadline that is waited for once. It is far lighter than a TimerState, since a
// server may have a million.

import type { Backend } from "../backends/backend.ts";
import { type Driver, driverOf } from "../driver/driver.ts";
import {
  type Completion,
  Entry,
  type EntryKind,
  type EntryOptions,
  type EntryOwner,
} from "../driver/entry.ts";
import { MONOTONIC, REALTIME } from "../time/clock_table.ts";
import { type Abortable, subscribe, unsubscribe } from "./abort.ts";

/** When it is due: after a delay, or at a reading of its clock. */
export type When = { readonly after: bigint } | { readonly at: bigint };

function sharingKind(when: When, spin: number): EntryKind {
  if ("after" in when && when.after === 0n) return "yield";
  return spin === 0 ? "deferrable" : "punctual";
}

export class OneShot implements EntryOwner, Abortable {
  readonly #driver: Driver;
  readonly #signal: AbortSignal | undefined;
  readonly #isPersistent: boolean;
  readonly #resolve: () => void;
  readonly #reject: (reason: unknown) => void;
  /** Null once it is no longer pending. */
  #entry: Entry | null;

  /** At most one of the two functions is called, and never before this returns. */
  constructor(
    backend: Backend,
    options: EntryOptions,
    when: When,
    resolve: () => void,
    reject: (reason: unknown) => void,
    action: string,
  ) {
    const driver = this.#driver = driverOf(backend, action);
    this.#signal = options.signal;
    this.#isPersistent = options.persistent;
    this.#resolve = resolve;
    this.#reject = reject;

    const time = "at" in when ? when.at : when.after;
    // A relative "realtime" wait ignores steps of that clock.
    const ignoresSteps = options.clock === REALTIME && "after" in when;
    const clock = ignoresSteps ? MONOTONIC : options.clock;
    const kind = driver.connection.sharesTimer(clock)
      ? sharingKind(when, options.spin)
      : "own-timer";
    const entry = this.#entry = new Entry(this, kind, options.slack);
    entry.spin = options.spin;
    if (kind !== "own-timer") driver.reserve(clock);
    else entry.timer = driver.connection.createTimer(clock, entry);

    // First, since the driver plans differently while nothing holds the process.
    if (options.persistent) driver.holds.acquire();
    try {
      entry.timer?.setAwaited(true);
      const deadline = "at" in when ? time : backend.now(clock) + time;
      driver.put(entry, { clock, deadline });
    } catch (error) {
      this.cancel();
      throw error;
    }
    if (this.#signal !== undefined) subscribe(this.#signal, this);
  }

  /** Frees all that it holds, and returns whether it was pending. */
  cancel(): boolean {
    const entry = this.#entry;
    if (entry === null) return false;
    this.#entry = null;
    this.#driver.remove(entry);
    entry.timer?.close();
    if (this.#isPersistent) this.#driver.holds.release();
    if (this.#signal !== undefined) unsubscribe(this.#signal, this);
    return true;
  }

  prepare(): Completion {
    this.cancel();
    return () => this.#resolve();
  }

  fail(reason: unknown): void {
    if (this.cancel()) this.#reject(reason);
  }

  abort(reason: unknown): void {
    this.fail(reason);
  }
}
