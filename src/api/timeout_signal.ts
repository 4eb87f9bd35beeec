// Signals that abort after a duration, or at an instant.

import { timedSignal } from "../timers/timed_signal.ts";
import { readOptions } from "../arguments/checks.ts";
import type { Duration } from "../time/duration.ts";
import { clockFor, type Instant } from "../time/instant.ts";
import {
  readTimerOptions,
  type SlackOption,
  type TimerOptions,
} from "./timer_options.ts";
import { type BackendProvider, MAIN } from "./backend_provider.ts";
import { readDeadline, readWait } from "./times.ts";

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
 * On the CPU clock of a process or thread that ends before the deadline, it never times
 * out. From then on it follows `options.signal` only while you keep a reference to it.
 *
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
  const backend = provider.backend();
  const forInstant = "use deadlineSignal(instant)";
  const argument = { action, name: "duration", forInstant };
  const after = readWait(duration, backend, argument);
  const fields = readOptions(options, TIMEOUT_OPTIONS, action);
  const read = readTimerOptions(fields, backend, action);
  provider.checkClock(read.clock, action);
  return timedSignal(backend, read, { after }, action);
}

export function deadlineSignalAt(
  provider: BackendProvider,
  instant: unknown,
  options: unknown,
): AbortSignal & Disposable {
  const action = "create deadline signal";
  const fields = readOptions(options, TIMEOUT_OPTIONS, action);
  const clock = clockFor(instant, fields.clock, action);
  const backend = provider.backend();
  const read = readTimerOptions(fields, backend, action, clock);
  provider.checkClock(clock, action);
  const when = readDeadline(instant, clock, backend, action);
  return timedSignal(backend, read, when, action);
}
