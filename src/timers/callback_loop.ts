import { isFields } from "../arguments/checks.ts";
import { AsyncContext, outsideContext } from "../backends/async_context.ts";
import { eventLoopTurn } from "../backends/event_loop.ts";
import { report } from "../errors/report.ts";
import type { Tick } from "../time/expiration.ts";
import { BuiltInPromise } from "./built_in_promise.ts";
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
  /**
   * "running" until the callback returns. Then a promise, if the call has yet to settle or
   * its failure has yet to reach the program. That promise never rejects.
   */
  #lastCall: "running" | Promise<void> | undefined;
  #signal: AbortSignal | undefined;

  constructor(state: TimerState, callback: Callback) {
    super();
    // In Node 22 a promise keeps the context that it was made in.
    const { promise, resolve } = outsideContext(() =>
      BuiltInPromise.withResolvers<void>()
    );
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
    this.#lastCall = "running";
    try {
      const result = callback(tick);
      this.#lastCall = isThenable(result) ? this.#await(result) : undefined;
    } catch (error) {
      this.#lastCall = undefined;
      if (!this.#isCleanStop(error)) this.#report(error);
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
    if (failure === undefined || this.#isCleanStop(failure.error)) return;
    BuiltInPromise.reject(failure.error);
    await untilReported();
  }

  #report(error: unknown): void {
    this.#lastCall = untilReported();
    report(error);
  }

  /** Resolves once the call that is running now has settled. */
  async idle(): Promise<void> {
    // The callback itself is asking, and may yet return a promise.
    if (this.#lastCall === "running") await null;
    await this.#lastCall;
  }

  #isCleanStop(error: unknown): boolean {
    if (!this.#state.closed) return false;
    if (someInChain(error, (each) => this.#comesOfClosing(each))) return true;
    // Some clients answer an abort with an AbortError of their own.
    const mayHaveAborted = this.#signal !== undefined ||
      this.#state.signal?.aborted === true;
    // Node's functions wrap any signal's reason in an AbortError, a deadline's too.
    return mayHaveAborted && hasInChain(error, "AbortError") &&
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
      this.#report(ending.reason);
    }
  }

  async #end(): Promise<void> {
    // The call or the failure that has closed the timer is still under way.
    await null;
    await this.#lastCall;
    this.#context?.emitDestroy();
    this.#context = null;
    this.#lastCall = undefined;
    this.#finish();
  }
}

/**
 * A program that exits when its job has finished must not get ahead of the job's error.
 * Deno prints that only at the end of the turn, after it has run that turn's tasks.
 */
async function untilReported(): Promise<void> {
  await eventLoopTurn();
  await eventLoopTurn();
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
