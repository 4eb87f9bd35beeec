// A deadline that is waited for once. It is far lighter than a TimerState, since a
// server may have a million.

import type { Backend } from "../backends/backend.ts";
import { MONOTONIC, REALTIME } from "../time/clock_table.ts";
import { type Abortable, subscribe, unsubscribe } from "./abort.ts";
import { Entry, type EntryOptions } from "../driver/entry.ts";
import type { Gate } from "../driver/gate.ts";
import { type Driver, driverOf } from "../driver/driver.ts";

export abstract class OneShot extends Entry implements Abortable {
  /** Null unless it is pending. */
  #driver: Driver | null = null;
  #signal: AbortSignal | undefined;
  #holds = false;

  /** Whether the program hears of success only by a promise's reactions. */
  protected abstract get isPromised(): boolean;
  /** At most one of these is called. */
  protected abstract succeed(): void;
  protected abstract reject(reason: unknown): void;

  get period(): bigint {
    return 0n;
  }

  get isWanted(): boolean {
    return true;
  }

  get yieldsInCrowd(): boolean {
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
    if (!shared) this.timer = driver.connection.createTimer(clock, this);
    this.spin = options.spin;
    this.slack = options.slack;
    try {
      const deadline = absolute ? time : backend.now(clock) + time;
      driver.put(this, clock, shared, deadline);
    } catch (error) {
      this.timer?.close();
      throw error;
    }
    this.#driver = driver;
    this.#signal = options.signal;
    this.#holds = options.persistent;
    if (this.#holds) driver.hold(1);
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

  expire(_now: bigint, gate: Gate | null): void {
    this.cancel();
    if (this.isPromised && this.slack === 0) {
      gate?.passBeforeReactions(this.deadline);
    } else gate?.pass(this.deadline);
    this.succeed();
  }

  fail(reason: unknown): void {
    if (this.cancel()) this.reject(reason);
  }

  abort(reason: unknown): void {
    this.fail(reason);
  }
}
