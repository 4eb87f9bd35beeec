import { AsyncResource } from "node:async_hooks";
import { OneShot } from "../timers/one_shot.ts";
import { readOptions } from "../errors/arguments.ts";
import { type Duration, readDelay } from "../time/duration.ts";
import {
  readTimerOptions,
  type SlackOption,
  type TimerOptions,
} from "./timer_options.ts";
import { type BackendProvider, MAIN } from "./backend_provider.ts";

const TIMEOUT_OPTIONS = ["clock", "signal", "slack"];

class Timeout extends OneShot {
  readonly controller = new AbortController();
  /** Its listeners run in the async context of its maker. */
  readonly #context = new AsyncResource("ktimer.timeoutSignal");

  protected succeed(): void {
    this.reject(new DOMException("Signal timed out.", "TimeoutError"));
  }

  reject(reason: unknown): void {
    const { controller } = this;
    this.#context.runInAsyncScope(controller.abort, controller, reason);
    this.#context.emitDestroy();
  }

  dispose(): void {
    if (this.cancel()) this.#context.emitDestroy();
  }
}

/**
 * A signal that aborts after `duration` with a `DOMException` named
 * `TimeoutError`. It never keeps the process alive.
 *
 * If `options.signal` aborts first, it aborts with the same reason. Disposing it
 * frees its memory at once, and it then never aborts.
 *
 * @example
 * ```ts
 * import { sleep, timeoutSignal } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * using signal = timeoutSignal({ microseconds: 500 });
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
  const timeout = new Timeout();
  if (read.signal?.aborted) timeout.reject(read.signal.reason);
  else timeout.start(provider.backend(), read, delay, false, action);
  const signal = timeout.controller.signal as AbortSignal & Disposable;
  signal[Symbol.dispose] = () => timeout.dispose();
  return signal;
}
