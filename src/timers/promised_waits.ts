// The two ways to await a timer: one promise, and the steps of a loop.

import { type Abortable, subscribe, unsubscribe } from "./abort.ts";
import type { Engine } from "./timer_state.ts";
import { BuiltInPromise } from "../driver/gate.ts";
import { TimerError } from "../errors/timer_error.ts";
import type { Expiration } from "../time/expiration.ts";
import { Waiter } from "./waiter_queue.ts";

type Step = IteratorResult<Expiration, undefined>;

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
  #engine?: Engine;
  #signal?: AbortSignal;

  constructor(holder: object) {
    const { promise, resolve, reject } = BuiltInPromise.withResolvers<
      Expiration
    >();
    super(holder, resolve, reject);
    this.promise = promise;
  }

  cancelOn(signal: AbortSignal, engine: Engine): void {
    this.#engine = engine;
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
    this.#engine?.withdraw(this);
    this.fail(reason);
  }
}

export function waitOnce(
  engine: Engine,
  holder: object,
  signal?: AbortSignal,
): Promise<Expiration> {
  try {
    signal?.throwIfAborted();
    engine.checkAwaitable();
    const waiter = new SingleWait(holder);
    if (signal !== undefined) waiter.cancelOn(signal, engine);
    engine.enqueue(waiter);
    return waiter.promise;
  } catch (error) {
    return Promise.reject(error);
  }
}

class LoopStep extends PromisedWaiter<Step> {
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
  readonly #engine: Engine;
  /** The timer, which must outlive its loops; null once this one has ended. */
  #holder: object | null;

  constructor(engine: Engine, holder: object = engine) {
    this.#engine = engine;
    this.#holder = holder;
  }

  next(): Promise<Step> {
    return new BuiltInPromise((resolve, reject) => {
      const engine = this.#engine;
      const step = new LoopStep(this, resolve, reject);
      if (this.#holder === null) step.end();
      else engine.enqueue(step);
    });
  }

  /** Withdraws this loop's pending steps, so that they swallow nothing. */
  return(): Promise<Step> {
    this.#holder = null;
    const isOurs = (waiter: Waiter) =>
      waiter instanceof LoopStep && waiter.holder === this;
    for (const waiter of this.#engine.waiters().filter(isOurs)) {
      this.#engine.withdraw(waiter);
      waiter.end();
    }
    return Promise.resolve({ done: true, value: undefined });
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
