// The two ways to await a timer: one promise, and the next() calls of a loop.

import { type Abortable, subscribe, unsubscribe } from "./abort.ts";
import type { TimerState } from "./timer_state.ts";
import { BuiltInPromise } from "../driver/gate.ts";
import { TimerError } from "../errors/timer_error.ts";
import type { Expiration } from "../time/expiration.ts";
import { Waiter } from "./waiter_queue.ts";

type Result = IteratorResult<Expiration, undefined>;

abstract class PromisedWaiter<T> extends Waiter {
  /** Keeps an awaited timer from the garbage collector. */
  readonly holder: object;
  protected readonly resolve: (value: T) => void;
  protected readonly reject: (reason: unknown) => void;

  constructor(
    holder: object,
    resolve: (value: T) => void,
    reject: (reason: unknown) => void,
  ) {
    super();
    this.holder = holder;
    this.resolve = resolve;
    this.reject = reject;
  }

  get isPromised(): boolean {
    return true;
  }
}

class SingleWait extends PromisedWaiter<Expiration> implements Abortable {
  readonly promise: Promise<Expiration>;
  #state?: TimerState;
  #signal?: AbortSignal;

  constructor(holder: object) {
    const { promise, resolve, reject } = BuiltInPromise.withResolvers<
      Expiration
    >();
    super(holder, resolve, reject);
    this.promise = promise;
  }

  cancelOn(signal: AbortSignal, state: TimerState): void {
    this.#state = state;
    this.#signal = signal;
    subscribe(signal, this, true);
  }

  deliver(expiration: Expiration): void {
    if (this.#signal !== undefined) unsubscribe(this.#signal, this, true);
    this.resolve(expiration);
  }

  fail(reason: unknown): void {
    if (this.#signal !== undefined) unsubscribe(this.#signal, this, true);
    this.reject(reason);
  }

  end(): void {
    // Leaving a `using` scope with a wait in hand must not end the process.
    this.promise.catch(() => {});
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
): Promise<Expiration> {
  try {
    signal?.throwIfAborted();
    state.checkAwaitable();
    const waiter = new SingleWait(holder);
    if (signal !== undefined) waiter.cancelOn(signal, state);
    state.enqueue(waiter);
    return waiter.promise;
  } catch (error) {
    return Promise.reject(error);
  }
}

class PendingNext extends PromisedWaiter<Result> {
  deliver(value: Expiration): void {
    this.resolve({ done: false, value });
  }

  fail(reason: unknown): void {
    this.reject(reason);
  }

  end(): void {
    this.resolve({ done: true, value: undefined });
  }
}

/** Not a generator, whose `return()` would queue behind a pending `next()`. */
export class Expirations implements AsyncIterableIterator<Expiration> {
  readonly #state: TimerState;
  /** The timer, which must outlive its loops; null once this one has ended. */
  #holder: object | null;

  constructor(state: TimerState, holder: object = state) {
    this.#state = state;
    this.#holder = holder;
  }

  next(): Promise<Result> {
    return new BuiltInPromise((resolve, reject) => {
      const state = this.#state;
      const next = new PendingNext(this, resolve, reject);
      if (this.#holder === null) next.end();
      else state.enqueue(next);
    });
  }

  /** Withdraws this loop's pending next() calls, so that they swallow nothing. */
  return(): Promise<Result> {
    this.#holder = null;
    const isOurs = (waiter: Waiter) =>
      waiter instanceof PendingNext && waiter.holder === this;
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
