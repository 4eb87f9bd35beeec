// Signals that abort after a duration, or at an instant.

import { AsyncContext } from "../backends/async_context.ts";
import type { Backend } from "../backends/backend.ts";
import type { EntryOptions } from "../driver/entry.ts";
import { OneShot, type When } from "../timers/one_shot.ts";
import { readOptions } from "../arguments/checks.ts";
import type { Duration } from "../time/duration.ts";
import { clockFor, type Instant } from "../time/instant.ts";
import {
  readTimerOptions,
  type SlackOption,
  type TimerOptions,
} from "./timer_options.ts";
import { type BackendProvider, MAIN } from "./backend_provider.ts";
import { readTarget, readWait } from "./wait_times.ts";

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
 * A number is always a duration, so `timeoutSignal(Date.now() + 50)` waits for decades.
 * For an instant, use {@linkcode deadlineSignal}.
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

/**
 * A signal that aborts once the clock reaches `instant`, such as the end of a lease. If
 * that has passed, the signal is already aborted when it is returned.
 *
 * It takes and refuses the same instants as {@linkcode sleepUntil}. So a date picks the
 * `"realtime"` clock by itself, and the signal aborts at once when a step of that clock,
 * or a suspend, carries it past the date.
 *
 * All else is as for {@linkcode timeoutSignal}: the reason is a `TimeoutError`, it never
 * keeps the process alive, it passes on the abort of `options.signal`, and once it has
 * been disposed of it never aborts.
 *
 * @example
 * ```ts
 * import { deadlineSignal, sleep } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * const expiresAt = new Date(Date.now() + 5);
 * const signal = deadlineSignal(expiresAt);
 * await assert.rejects(sleep({ hours: 1 }, { signal }), {
 *   name: "TimeoutError",
 * });
 * assert.equal(deadlineSignal(expiresAt).aborted, true);
 * ```
 */
export function deadlineSignal(
  instant: Instant,
  options?: Pick<TimerOptions, "clock" | "signal"> & SlackOption,
): AbortSignal & Disposable {
  return deadlineSignalAt(MAIN, instant, options);
}

export function timeoutSignalAt(
  provider: BackendProvider,
  duration: unknown,
  options: unknown,
): AbortSignal & Disposable {
  const action = "create timeout signal";
  const after = readWait(duration, action, "deadlineSignal");
  const fields = readOptions(options, TIMEOUT_OPTIONS, action);
  const read = readTimerOptions(fields, action);
  provider.checkClock(read.clock, action);
  return timedSignal(provider, read, { after }, action);
}

export function deadlineSignalAt(
  provider: BackendProvider,
  instant: unknown,
  options: unknown,
): AbortSignal & Disposable {
  const action = "create deadline signal";
  const fields = readOptions(options, TIMEOUT_OPTIONS, action);
  const clock = clockFor(instant, fields.clock, action);
  const read = readTimerOptions(fields, action, clock);
  provider.checkClock(clock, action);
  const at = readTarget(instant, clock, provider.backend(), action, "instant");
  return timedSignal(provider, read, { at }, action);
}

function timedSignal(
  provider: BackendProvider,
  options: EntryOptions,
  when: When,
  action: string,
): AbortSignal & Disposable {
  const controller = new AbortController();
  const timeout = new Timeout(controller);
  if (options.signal?.aborted) controller.abort(options.signal.reason);
  else if ("at" in when && when.at <= provider.backend().now(options.clock)) {
    controller.abort(timedOut());
  } else {
    const unreferenced = { ...options, persistent: false };
    timeout.start(provider.backend(), unreferenced, when, action);
  }
  const signal = controller.signal as AbortSignal & Disposable;
  signal[Symbol.dispose] = () => timeout.end();
  return signal;
}

function timedOut(): DOMException {
  return new DOMException("Signal timed out.", "TimeoutError");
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
    when: When,
    action: string,
  ): void {
    const expire = () => this.#abort(timedOut());
    const abort = (reason: unknown) => this.#abort(reason);
    this.#pending = {
      wait: new OneShot(backend, options, when, expire, abort, action),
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
