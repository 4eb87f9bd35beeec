import { BuiltInPromise } from "../timers/built_in_promise.ts";
import { OneShot } from "../timers/one_shot.ts";
import { readOptions } from "../arguments/checks.ts";
import type { Duration } from "../time/duration.ts";
import { clockFor, type Instant } from "../time/instant.ts";
import { readDeadline, readWait } from "./times.ts";
import {
  HELPER_OPTIONS,
  readTimerOptions,
  type SlackOption,
  type TimerOptions,
} from "./timer_options.ts";
import { type BackendProvider, MAIN } from "./backend_provider.ts";

const ACTION = "sleep";
const DURATION = {
  action: ACTION,
  name: "duration",
  forInstant: "use sleepUntil(instant)",
};

/**
 * Resolves once `duration` has passed, and never sooner. `Infinity` never ends.
 * `signal` rejects it with its reason.
 *
 * A zero or negative duration lets timers that are due go first. Straight after
 * another ktimer wait it can end in the same turn of the event loop, so a loop of
 * them lets other work in every 0.5 ms. On web timers each one gives a turn.
 *
 * @example
 * ```ts
 * import { now, sleep } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * const start = now();
 * await sleep({ microseconds: 250 });
 * assert.ok(now() - start >= 250_000n);
 * ```
 */
export function sleep(
  duration: Duration,
  options?: TimerOptions & SlackOption,
): Promise<void> {
  return sleepAt(MAIN, duration, options);
}

/**
 * Resolves once the clock reaches `instant`, and promptly for any past one. Wall
 * time picks the `"realtime"` clock by itself, and follows steps of that clock.
 * `Infinity` never comes. {@linkcode Instant} says which values are refused as mistakes.
 *
 * @example
 * ```ts
 * import { sleepUntil } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * const soon = new Date(Date.now() + 5);
 * await sleepUntil(soon);
 * assert.ok(Date.now() >= soon.getTime());
 * ```
 */
export function sleepUntil(
  instant: Instant,
  options?: TimerOptions & SlackOption,
): Promise<void> {
  return sleepUntilAt(MAIN, instant, options);
}

export function sleepAt(
  provider: BackendProvider,
  duration: unknown,
  options: unknown,
): Promise<void> {
  return new BuiltInPromise((resolve, reject) => {
    const backend = provider.backend();
    const when = { after: readWait(duration, backend, DURATION) };
    const fields = readOptions(options, HELPER_OPTIONS, ACTION);
    const read = readTimerOptions(fields, backend, ACTION);
    provider.checkClock(read.clock, ACTION);
    read.signal?.throwIfAborted();
    new OneShot(backend, read, when, resolve, reject, ACTION);
  });
}

export function sleepUntilAt(
  provider: BackendProvider,
  instant: unknown,
  options: unknown,
): Promise<void> {
  return new BuiltInPromise((resolve, reject) => {
    const fields = readOptions(options, HELPER_OPTIONS, ACTION);
    const clock = clockFor(instant, fields.clock, ACTION);
    const backend = provider.backend();
    const read = readTimerOptions(fields, backend, ACTION, clock);
    provider.checkClock(clock, ACTION);
    const when = readDeadline(instant, clock, backend, ACTION);
    read.signal?.throwIfAborted();
    new OneShot(backend, read, when, resolve, reject, ACTION);
  });
}
