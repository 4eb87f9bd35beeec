// What Timer and Itimer share.

import { closeWhenCollected } from "../timers/collector.ts";
import type { Duration } from "../time/duration.ts";
import type { TimerState } from "../timers/timer_state.ts";
import type { Itimerspec, Tick } from "../time/expiration.ts";
import { Expirations } from "../timers/promised_waits.ts";
import { DISARMED } from "../timers/setting.ts";
import { INSPECT, type InspectOptions, showTimer } from "./inspect.ts";
import { poll, wait, waitSync } from "./taking.ts";

/**
 * The waiting and iteration that {@linkcode Timer} and {@linkcode Itimer} share.
 *
 * Iteration and `wait()` carry on across disarming and re-arming. A loop ends
 * when the timer closes; `break` leaves it open. Each expiration goes to exactly
 * one waiter, first come first served. Nothing from an earlier setting is
 * delivered once `set()`, `disarm()` or `close()` has returned, unless a
 * `waitSync()` had already handed it to a waiter that was ahead. A call that throws
 * leaves the timer as it was.
 *
 * @example
 * ```ts
 * import { type ExpirationSource, Timer } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * async function countTo(source: ExpirationSource, goal: number) {
 *   for await (const { count } of source) if (count >= goal) break;
 * }
 *
 * using timer = new Timer();
 * timer.set({ value: 1, interval: 1 });
 * await countTo(timer, 3);
 * assert.equal(timer.closed, false);
 * assert.ok(timer.waitSync().count > 3);
 * ```
 */
export interface ExpirationSource extends AsyncIterable<Tick>, Disposable {
  /** The time left and the interval (`timer_gettime`, `getitimer`). */
  get(): Itimerspec;
  /** Stops the timer, drops what is pending, and returns the previous setting. */
  disarm(): Itimerspec;
  /**
   * The overrun of the last expiration taken (`timer_getoverrun`); 0 before the
   * first of each setting. It stays readable after `close()`.
   */
  readonly overrun: number;
  /**
   * Takes the next expiration. `signal` cancels this wait alone and loses no
   * expiration. `close()` rejects it with `ECANCELED`.
   */
  wait(options?: { signal?: AbortSignal | null }): Promise<Tick>;
  /**
   * Blocks the thread, event loop and all, until the next tick. So a Worker that only
   * loops over this gets no messages. A wait that could never end throws `EDEADLK`.
   */
  waitSync(): Tick;
  /** Blocks in the same way, but returns `null` once `timeout` has passed. */
  waitSync(options?: { timeout?: Duration }): Tick | null;
  /** Takes a pending expiration without waiting, unless a waiter is ahead. */
  poll(): Tick | null;
  /** Lets the timer keep the process alive while it is armed and awaited. */
  ref(): void;
  /** Lets the process end in spite of this timer. */
  unref(): void;
  /**
   * Frees the kernel timer (`timer_delete`). Harmless twice; setting, reading
   * and waiting afterwards fail with `EINVAL`.
   */
  close(): void;
  /** Whether it has been closed, by any means. */
  readonly closed: boolean;
}

/** @internal */
export abstract class SourceBase implements ExpirationSource {
  readonly #state: TimerState;
  readonly #publicName: string;

  protected constructor(state: TimerState, publicName: string) {
    this.#publicName = publicName;
    this.#state = state;
    closeWhenCollected(this, state);
  }

  get(): Itimerspec {
    this.#state.checkOpen("read timer");
    return this.#state.get();
  }

  disarm(): Itimerspec {
    this.#state.checkOpen("disarm timer");
    const previous = this.#state.get();
    this.#state.adopt(DISARMED);
    return previous;
  }

  get overrun(): number {
    return this.#state.setting.grid.overrun;
  }

  wait(options?: { signal?: AbortSignal | null }): Promise<Tick> {
    return wait(this.#state, this, options);
  }

  waitSync(): Tick;
  waitSync(options?: { timeout?: Duration }): Tick | null;
  waitSync(options?: { timeout?: Duration }): Tick | null {
    return waitSync(this.#state, options);
  }

  poll(): Tick | null {
    return poll(this.#state);
  }

  ref(): void {
    this.#state.setPersistent(true);
  }

  unref(): void {
    this.#state.setPersistent(false);
  }

  close(): void {
    this.#state.close();
  }

  get closed(): boolean {
    return this.#state.closed;
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<Tick> {
    return new Expirations(this.#state, this);
  }

  [Symbol.dispose](): void {
    this.close();
  }

  [INSPECT](_depth: number, options: InspectOptions): string {
    return showTimer(this.#publicName, this.#state, options);
  }
}
