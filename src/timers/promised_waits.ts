// The two ways to await a timer: one promise, and the next() calls of a loop.

import { TimerError } from "../errors/timer_error.ts";
import type { Tick } from "../time/expiration.ts";
import { type Abortable, subscribe, unsubscribe } from "./abort.ts";
import { BuiltInPromise } from "./built_in_promise.ts";
import type { TimerState } from "./timer_state.ts";
import { type Ending, Waiter } from "./waiter_queue.ts";

type Result = IteratorResult<Tick, undefined>;

export class SingleWait extends Waiter implements Abortable {
  readonly result = BuiltInPromise.withResolvers<Tick>();
  /** Keeps an awaited timer from the garbage collector. */
  readonly holder: object;
  readonly #state: TimerState;
  readonly #signal: AbortSignal | undefined;

  constructor(state: TimerState, holder: object, signal?: AbortSignal) {
    super();
    signal?.throwIfAborted();
    state.checkAwaitable();
    this.holder = holder;
    this.#state = state;
    this.#signal = signal;
    if (signal !== undefined) subscribe(signal, this, "wait");
    state.enqueue(this);
  }

  deliver(tick: Tick): void {
    if (this.#signal !== undefined) unsubscribe(this.#signal, this, "wait");
    this.result.resolve(tick);
  }

  dismiss(ending: Ending): void {
    if (this.#signal !== undefined) unsubscribe(this.#signal, this, "wait");
    if (ending.kind === "failed") return this.result.reject(ending.reason);
    // Leaving a `using` scope with a wait in hand must not end the process.
    this.result.promise.catch(() => {});
    this.result.reject(
      new TimerError("Cannot wait for timer: it was closed during the wait", {
        code: "ECANCELED",
      }),
    );
  }

  abort(reason: unknown): void {
    this.#state.withdraw(this);
    this.dismiss({ kind: "failed", reason });
  }
}

class PendingNext extends Waiter {
  readonly result = BuiltInPromise.withResolvers<Result>();
  /** This also keeps an awaited timer from the garbage collector. */
  readonly loop: Expirations;
  /** The same loop's call before this one, or `"settled"` once this one is. */
  previous: PendingNext | null | "settled";

  constructor(loop: Expirations, previous: PendingNext | null) {
    super();
    this.loop = loop;
    this.previous = previous;
  }

  deliver(value: Tick): void {
    this.previous = "settled";
    this.result.resolve({ done: false, value });
  }

  dismiss(ending: Ending): void {
    this.previous = "settled";
    if (ending.kind === "closed") {
      return this.result.resolve({ done: true, value: undefined });
    }
    this.result.reject(ending.reason);
    this.loop.failed(ending.reason);
  }
}

/** Not a generator, whose `return()` would queue behind a pending `next()`. */
export class Expirations implements AsyncIterableIterator<Tick> {
  /** It leads to this loop's other waiters, so that leaving need not search the timer's. */
  #latest: PendingNext | null = null;
  readonly #state: TimerState;
  /** The timer, which must outlive its loops; null once this one has ended. */
  #holder: object | null;

  constructor(state: TimerState, holder: object) {
    this.#state = state;
    this.#holder = holder;
  }

  next(): Promise<Result> {
    const next = new PendingNext(this, this.#latest);
    this.#latest = next;
    if (this.#holder === null) next.dismiss({ kind: "closed" });
    else this.#state.enqueue(next);
    return next.result.promise;
  }

  /** Withdraws this loop's pending next() calls, so that they swallow nothing. */
  return(): Promise<Result> {
    this.#holder = null;
    if (this.#state.endsWithLoop) this.#state.close();
    const pending: PendingNext[] = [];
    for (let next = this.#latest; next && next.previous !== "settled";) {
      pending.push(next);
      next = next.previous;
    }
    for (const waiter of pending.reverse()) {
      this.#state.withdraw(waiter);
      waiter.dismiss({ kind: "closed" });
    }
    return BuiltInPromise.resolve({ done: true, value: undefined });
  }

  /** `for await` leaves a loop whose next() has failed without calling `return()`. */
  failed(reason: unknown): void {
    if (this.#state.endsWithLoop) this.#state.abort(reason);
  }

  throw(error: unknown): Promise<never> {
    return endWith(this, error);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}

/**
 * An iterator's `throw()`: it ends as on `break`, and passes the error on. Without
 * one, `yield*` would put a TypeError in the place of its caller's error.
 */
export function endWith(
  iterator: { return(): unknown },
  error: unknown,
): Promise<never> {
  iterator.return();
  return BuiltInPromise.reject(error);
}
