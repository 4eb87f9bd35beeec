// A deadline that is waited for once. It is far lighter than a TimerState, since a
// server may have a million.

import type { Backend } from "../backends/backend.ts";
import { MONOTONIC, REALTIME } from "../time/clock_table.ts";
import { type Abortable, subscribe, unsubscribe } from "./abort.ts";
import { Entry, type EntryOptions } from "../driver/entry.ts";
import { type Driver, driverOf } from "../driver/driver.ts";

export abstract class OneShot extends Entry implements Abortable {
  /** Null unless it is pending. */
  #driver: Driver | null = null;
  #signal: AbortSignal | undefined;
  #holds = false;
  #clock = MONOTONIC;

  /** At most one of these is called. */
  protected abstract succeed(): void;
  protected abstract reject(reason: unknown): void;

  get period(): bigint {
    return 0n;
  }

  get isWanted(): boolean {
    return true;
  }

  /** `time` is a delay or, if `absolute`, a reading of the clock. */
  start(
    backend: Backend,
    options: EntryOptions,
    time: bigint,
    absolute: boolean,
    action: string,
  ): void {
    const driver = driverOf(backend, action);
    // A relative "realtime" wait ignores steps of that clock.
    const clock = options.clock === REALTIME && !absolute
      ? MONOTONIC
      : options.clock;
    const shared = driver.connection.sharesTimer(clock);
    if (shared) driver.reserve(clock);
    else this.timer = driver.connection.createTimer(clock, this);
    this.spin = options.spin;
    this.slack = options.slack;
    this.isDeferrable = options.spin === 0 && time > 0n;
    // First, since the driver plans differently while nothing holds the process.
    if (options.persistent) driver.hold(1);
    try {
      const deadline = absolute ? time : backend.now(clock) + time;
      driver.put(this, clock, shared, deadline);
    } catch (error) {
      if (options.persistent) driver.hold(-1);
      this.timer?.close();
      throw error;
    }
    this.#driver = driver;
    this.#clock = clock;
    this.#signal = options.signal;
    this.#holds = options.persistent;
    if (this.#signal !== undefined) subscribe(this.#signal, this);
  }

  /** Frees all that it holds, and returns whether it was pending. */
  cancel(): boolean {
    const driver = this.#driver;
    if (driver === null) return false;
    this.#driver = null;
    driver.remove(this);
    this.timer?.close();
    if (this.#holds) driver.hold(-1);
    if (this.#signal !== undefined) unsubscribe(this.#signal, this);
    this.#signal = undefined;
    return true;
  }

  expire(_now: bigint, spins: boolean): void {
    const connection = this.#driver?.connection;
    this.cancel();
    if (spins) connection?.spin?.(this.#clock, this.deadline, false);
    this.succeed();
  }

  fail(reason: unknown): void {
    if (this.cancel()) this.reject(reason);
  }

  abort(reason: unknown): void {
    this.fail(reason);
  }
}
