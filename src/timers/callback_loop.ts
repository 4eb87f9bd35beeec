import { isFields } from "../arguments/checks.ts";
import { AsyncContext, outsideContext } from "../backends/async_context.ts";
import { report } from "../errors/report.ts";
import type { Tick } from "../time/expiration.ts";
import { withResolvers } from "./built_in_promise.ts";
import type { TimerState } from "./timer_state.ts";
import { type Ending, Waiter } from "./waiter_queue.ts";

type Callback = (tick: Tick) => unknown;

/** A longer chain of causes is taken to go round in a circle. */
const LONGEST_CHAIN = 10_000;

/** A job's callback, and the context to call it in. */
class JobContext extends AsyncContext {
  readonly callback: Callback;
  readonly #state: TimerState;

  constructor(state: TimerState, callback: Callback) {
    super("ktimer.every");
    this.callback = callback;
    this.#state = state;
  }

  override hasRef(): boolean {
    // An async hook can ask from inside `super()`, before the fields exist.
    return #state in this && this.#state.holdsProcess;
  }
}

/** Calls a function on each tick, but not while a promise that it returned is pending. */
export class CallbackLoop extends Waiter {
  /** Resolves once the timer has closed and the last call has settled. */
  readonly finished: Promise<void>;
  readonly #finish: () => void;
  readonly #state: TimerState;
  /** Null once it has finished, since the program may keep the job for much longer. */
  #context: JobContext | null;
  /** Settles after the last call that returned a promise. It never rejects. */
  #lastCall: Promise<void> | undefined;
  #signal: AbortSignal | undefined;

  constructor(state: TimerState, callback: Callback) {
    super();
    // In Node 22 a promise keeps the context that it was made in.
    const { promise, resolve } = outsideContext(withResolvers<void>);
    this.finished = promise;
    this.#finish = resolve;
    this.#state = state;
    this.#context = new JobContext(state, callback);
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
    const context = this.#context;
    context?.runInAsyncScope(this.#call, this, context.callback, tick);
  }

  #call(callback: Callback, tick: Tick): void {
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
    if (!this.#state.closed || !this.#isCleanStop(error)) report(error);
  }

  #isCleanStop(error: unknown): boolean {
    if (someInChain(error, (each) => this.#comesOfClosing(each))) return true;
    // Node's functions wrap any signal's reason in an AbortError, a deadline's too.
    return hasInChain(error, "AbortError") &&
      !hasInChain(error, "TimeoutError");
  }

  #comesOfClosing(error: unknown): boolean {
    for (const signal of [this.#signal, this.#state.signal]) {
      if (signal?.aborted && error === signal.reason) return true;
    }
    return isFields(error) && this.#state.hasRefusedWith(error);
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
    this.#context?.emitDestroy();
    this.#context = null;
    this.#lastCall = undefined;
    this.#finish();
  }
}

/** Whether the error, or any in its chain of causes, passes the test. */
function someInChain(
  error: unknown,
  test: (error: unknown) => boolean,
): boolean {
  try {
    for (let depth = 0; depth < LONGEST_CHAIN; depth++) {
      if (test(error)) return true;
      if (!isFields(error) || !("cause" in error)) break;
      error = error["cause"];
    }
  } catch {
    // A getter or a proxy has thrown. That must not hide the program's own error.
  }
  return false;
}

function hasInChain(error: unknown, name: string): boolean {
  return someInChain(error, (each) => isFields(each) && each["name"] === name);
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null)?.then === "function";
}
