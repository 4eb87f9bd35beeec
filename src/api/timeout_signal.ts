import { AsyncContext } from "../backends/async_context.ts";
import type { Backend } from "../backends/backend.ts";
import type { EntryOptions } from "../driver/entry.ts";
import { OneShot } from "../timers/one_shot.ts";
import { readOptions } from "../arguments/checks.ts";
import { type Duration, readDelay } from "../time/duration.ts";
import {
  readTimerOptions,
  type SlackOption,
  type TimerOptions,
} from "./timer_options.ts";
import { type BackendProvider, MAIN } from "./backend_provider.ts";

const TIMEOUT_OPTIONS = ["clock", "signal", "slack"] as const;

/**
 * A signal that aborts after `duration` with a `DOMException` named
 * `TimeoutError`. It never keeps the process alive. Unlike `AbortSignal.timeout`, it
 * does not even when nothing else could end a wait, as on a disarmed timer.
 *
 * If `options.signal` aborts first, it aborts with the same reason. Its listeners run
 * in the caller's async context, which it keeps in memory until it aborts. Disposing
 * it frees that at once, and it then never aborts. So declare it with `using`
 * only if all the work ends inside the scope, which the body of a returned
 * response does not.
 *
 * @example
 * ```ts
 * import { sleep, timeoutSignal } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * const signal = timeoutSignal({ microseconds: 500 });
 * await assert.rejects(sleep({ hours: 1 }, { signal }), {
 *   name: "TimeoutError",
 * });
 * ```
 */
export function timeoutSignal(
  duration: Duration,
  options?: Pick<TimerOptions, "clock" | "signal"> & SlackOption,
): AbortSignal & Disposable {
  return timeoutSignalAt(MAIN, duration, options);
}

export function timeoutSignalAt(
  provider: BackendProvider,
  duration: unknown,
  options: unknown,
): AbortSignal & Disposable {
  const action = "create timeout signal";
  const delay = readDelay(duration, action, "duration");
  const fields = readOptions(options, TIMEOUT_OPTIONS, action);
  const read = { ...readTimerOptions(fields, action), persistent: false };
  provider.checkClock(read.clock, action);
  const controller = new AbortController();
  const timeout = new Timeout(controller);
  if (read.signal?.aborted) controller.abort(read.signal.reason);
  else timeout.start(provider.backend(), read, delay, action);
  const signal = controller.signal as AbortSignal & Disposable;
  signal[Symbol.dispose] = () => timeout.end();
  return signal;
}

class Timeout {
  readonly #controller: AbortController;
  /** Null once it is over, since the program may keep the signal for much longer. */
  #pending: { wait: OneShot; context: AsyncContext } | null = null;

  constructor(controller: AbortController) {
    this.#controller = controller;
  }

  start(
    backend: Backend,
    options: EntryOptions,
    after: bigint,
    action: string,
  ): void {
    const expire = () =>
      this.#abort(new DOMException("Signal timed out.", "TimeoutError"));
    const abort = (reason: unknown) => this.#abort(reason);
    this.#pending = {
      wait: new OneShot(backend, options, { after }, expire, abort, action),
      context: new AsyncContext("ktimer.timeoutSignal"),
    };
  }

  /** The listeners run in the async context of the signal's maker. */
  #abort(reason: unknown): void {
    const controller = this.#controller;
    this.#pending?.context.runInAsyncScope(
      controller.abort,
      controller,
      reason,
    );
    this.end();
  }

  end(): void {
    this.#pending?.wait.cancel();
    this.#pending?.context.emitDestroy();
    this.#pending = null;
  }
}
