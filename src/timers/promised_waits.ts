// The two ways to await a timer: one promise, and the next() calls of a loop.

import { type Abortable, subscribe, unsubscribe } from "./abort.ts";
import type { TimerState } from "./timer_state.ts";
import { BuiltInPromise } from "./built_in_promise.ts";
import { TimerError } from "../errors/timer_error.ts";
import type { Tick } from "../time/expiration.ts";
import type { Waiter } from "./waiter_queue.ts";

type Result = IteratorResult<Tick, undefined>;

class SingleWait implements Waiter, Abortable {
  earlier: Waiter | null = null;
  later: Waiter | null = null;
  readonly repeats = false;
  readonly result = BuiltInPromise.withResolvers<Tick>();
  /** Keeps an awaited timer from the garbage collector. */
  readonly holder: object;
  #state?: TimerState;
  #signal?: AbortSignal;

  constructor(holder: object) {
    this.holder = holder;
  }

  cancelOn(signal: AbortSignal, state: TimerState): void {
    this.#state = state;
    this.#signal = signal;
    subscribe(signal, this, true);
  }

  deliver(expiration: Tick): void {
    if (this.#signal !== undefined) unsubscribe(this.#signal, this, true);
    this.result.resolve(expiration);
  }

  fail(reason: unknown): void {
    if (this.#signal !== undefined) unsubscribe(this.#signal, this, true);
    this.result.reject(reason);
  }

  end(): void {
    // Leaving a `using` scope with a wait in hand must not end the process.
    this.result.promise.catch(() => {});
    this.fail(
      new TimerError("Cannot wait for timer: it was closed during the wait", {
        code: "ECANCELED",
      }),
    );
  }

  abort(reason: unknown): void {
    this.#state?.withdraw(this);
    this.fail(reason);
  }
}

export function waitOnce(
  state: TimerState,
  holder: object,
  signal?: AbortSignal,
): Promise<Tick> {
  try {
    signal?.throwIfAborted();
    state.checkAwaitable();
    const waiter = new SingleWait(holder);
    if (signal !== undefined) waiter.cancelOn(signal, state);
    state.enqueue(waiter);
    return waiter.result.promise;
  } catch (error) {
    return Promise.reject(error);
  }
}

class PendingNext implements Waiter {
  earlier: Waiter | null = null;
  later: Waiter | null = null;
  readonly repeats = false;
  readonly result = BuiltInPromise.withResolvers<Result>();
  /** Keeps an awaited timer from the garbage collector. */
  readonly loop: Expirations;

  constructor(loop: Expirations) {
    this.loop = loop;
  }

  deliver(value: Tick): void {
    this.result.resolve({ done: false, value });
  }

  fail(reason: unknown): void {
    this.result.reject(reason);
  }

  end(): void {
    this.result.resolve({ done: true, value: undefined });
  }
}

/** Not a generator, whose `return()` would queue behind a pending `next()`. */
export class Expirations implements AsyncIterableIterator<Tick> {
  readonly #state: TimerState;
  /** The timer, which must outlive its loops; null once this one has ended. */
  #holder: object | null;

  constructor(state: TimerState, holder: object = state) {
    this.#state = state;
    this.#holder = holder;
  }

  next(): Promise<Result> {
    const next = new PendingNext(this);
    if (this.#holder === null) next.end();
    else this.#state.enqueue(next);
    return next.result.promise;
  }

  /** Withdraws this loop's pending next() calls, so that they swallow nothing. */
  return(): Promise<Result> {
    this.#holder = null;
    const isOurs = (waiter: Waiter) =>
      waiter instanceof PendingNext && waiter.loop === this;
    for (const waiter of this.#state.waiters().filter(isOurs)) {
      this.#state.withdraw(waiter);
      waiter.end();
    }
    return Promise.resolve({ done: true, value: undefined });
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
