import { AsyncResource } from "node:async_hooks";
import { report } from "../errors/report.ts";
import type { Expiration } from "../time/expiration.ts";
import type { TimerState } from "./timer_state.ts";
import { Waiter } from "./waiter_queue.ts";

/** Calls a function on each tick, but not while a promise that it returned is pending. */
export class CallbackLoop extends Waiter {
  readonly #state: TimerState;
  readonly #callback: (tick: Expiration) => unknown;
  readonly #signal: AbortSignal | undefined;
  readonly #context = new AsyncResource("ktimer.every");

  constructor(
    state: TimerState,
    callback: (tick: Expiration) => unknown,
    signal: AbortSignal | undefined,
  ) {
    super();
    this.#state = state;
    this.#callback = callback;
    this.#signal = signal;
    // So nothing is left to do after a call, in case an uncaught error cuts it short.
    this.repeats = true;
    state.holdBetweenWaits();
  }

  deliver(tick: Expiration): void {
    this.#context.runInAsyncScope(this.#call, this, tick);
  }

  #call(tick: Expiration): void {
    const callback = this.#callback;
    try {
      const result = callback(tick);
      if (isThenable(result)) {
        if (!this.#state.closed) this.#state.withdraw(this);
        Promise.resolve(result).catch(report)
          .finally(() => this.#state.enqueue(this));
      }
    } catch (error) {
      report(error);
    }
  }

  fail(reason: unknown): void {
    this.#state.close();
    if (!this.#signal?.aborted) report(reason);
    this.end();
  }

  end(): void {
    this.#context.emitDestroy();
  }
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null)?.then === "function";
}
