import { AsyncResource } from "node:async_hooks";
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
 * `TimeoutError`. It never keeps the process alive.
 *
 * If `options.signal` aborts first, it aborts with the same reason. Disposing it
 * frees its memory at once, and it then never aborts. So declare it with `using`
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
  // Its listeners run in the async context of its maker.
  const context = new AsyncResource("ktimer.timeoutSignal");
  const abort = (reason: unknown) => {
    context.runInAsyncScope(controller.abort, controller, reason);
    context.emitDestroy();
  };
  const expire = () =>
    abort(new DOMException("Signal timed out.", "TimeoutError"));
  let timeout: OneShot | undefined;
  if (read.signal?.aborted) abort(read.signal.reason);
  else {
    const [backend, when] = [provider.backend(), { after: delay }];
    timeout = new OneShot(backend, read, when, expire, abort, action);
  }
  const signal = controller.signal as AbortSignal & Disposable;
  signal[Symbol.dispose] = () => timeout?.cancel() && context.emitDestroy();
  return signal;
}
