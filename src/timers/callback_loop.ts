import { AsyncResource } from "node:async_hooks";
import { isFields } from "../arguments/checks.ts";
import { report } from "../errors/report.ts";
import type { Tick } from "../time/expiration.ts";
import { withResolvers } from "./built_in_promise.ts";
import type { TimerState } from "./timer_state.ts";
import { type Ending, Waiter } from "./waiter_queue.ts";

/** Calls a function on each tick, but not while a promise that it returned is pending. */
export class CallbackLoop extends Waiter {
  /** Resolves once the timer has closed and the last call has settled. */
  readonly finished: Promise<void>;
  readonly #finish: () => void;
  readonly #state: TimerState;
  readonly #callback: (tick: Tick) => unknown;
  readonly #context = new AsyncResource("ktimer.every");
  /** Settles after the last call that returned a promise. It never rejects. */
  #lastCall: Promise<void> | undefined;
  #signal: AbortSignal | undefined;

  constructor(state: TimerState, callback: (tick: Tick) => unknown) {
    super();
    const { promise, resolve } = withResolvers<void>();
    this.finished = promise;
    this.#finish = resolve;
    this.#state = state;
    this.#callback = callback;
  }

  /** Aborts when the timer closes. It is made when it is first read. */
  get signal(): AbortSignal {
    if (this.#signal !== undefined) return this.#signal;
    const [state, controller] = [this.#state, new AbortController()];
    const abort = () => controller.abort(state.abortReason);
    if (state.closed) abort();
    else state.onClosed = abort;
    return this.#signal = controller.signal;
  }

  /** So nothing is left to do after a call, in case an uncaught error cuts it short. */
  override get repeats(): boolean {
    return true;
  }

  deliver(tick: Tick): void {
    this.#context.runInAsyncScope(this.#call, this, tick);
  }

  #call(tick: Tick): void {
    const callback = this.#callback;
    try {
      const result = callback(tick);
      if (isThenable(result)) this.#lastCall = this.#await(result);
    } catch (error) {
      this.#reportUnlessStopped(error);
    }
  }

  /** Leaves the queue until the call has settled. */
  async #await(call: PromiseLike<unknown>): Promise<void> {
    const isQueued = !this.#state.closed;
    if (isQueued) this.#state.withdraw(this);
    let failure: { error: unknown } | undefined;
    try {
      await call;
    } catch (error) {
      failure = { error };
    }
    if (isQueued) this.#state.enqueue(this);
    if (failure) this.#reportUnlessStopped(failure.error);
  }

  #reportUnlessStopped(error: unknown): void {
    if (this.#state.closed) {
      const { reason } = this.signal;
      // Node's functions wrap the reason in an error of their own.
      const cause = isFields(error) ? error["cause"] : undefined;
      if (error === reason || cause === reason) return;
    }
    report(error);
  }

  dismiss(ending: Ending): void {
    this.#state.close();
    this.#end();
    if (ending.kind === "failed" && this.#state.abortReason === undefined) {
      report(ending.reason);
    }
  }

  async #end(): Promise<void> {
    // A call that has closed the timer is still running, and may return a promise.
    await null;
    await this.#lastCall;
    this.#context.emitDestroy();
    this.#finish();
  }
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null)?.then === "function";
}
