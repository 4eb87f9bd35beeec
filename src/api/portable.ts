// The helpers again, on whichever backend can be had without a prompt.

import { activeBackend, isSubstituted } from "../backends/active_backend.ts";
import { isKernelAvailable } from "../backends/kernel/loader/loader.ts";
import { WebBackend } from "../backends/web/web_backend.ts";
import { MONOTONIC, readClock, REALTIME } from "../time/clock_table.ts";
import type { Duration } from "../time/duration.ts";
import type { Tick } from "../time/expiration.ts";
import type { Instant } from "../time/instant.ts";
import type { Period } from "../time/period.ts";
import type { Clock } from "./clocks.ts";
import { everyAt } from "./every.ts";
import { intervalAt, type IntervalOptions } from "./interval.ts";
import type { Job } from "./job.ts";
import { sleepAt, sleepUntilAt } from "./sleep.ts";
import type { Ticker } from "./ticker.ts";
import { deadlineSignalAt, timeoutSignalAt } from "./timeout_signal.ts";
import type { SlackOption, TimerOptions } from "./timer_options.ts";
import type { BackendProvider } from "./backend_provider.ts";

const web = new WebBackend();
/** Decided once, since the two monotonic clocks have different zeroes. */
let real: "kernel" | "web" | undefined;

const PORTABLE: BackendProvider = {
  backend: () => timerSource() === "web" ? web : activeBackend(),

  // Also on the kernel, or the mistake would show only on another machine.
  checkClock(clock, action) {
    if (clock === MONOTONIC || clock === REALTIME) return;
    throw new TypeError(
      `Cannot ${action}: the ${clock.label} clock is not portable; ` +
        'use "monotonic" or "realtime", or import from "@ktimer/ktimer"',
    );
  },
};

/**
 * What serves this entry point: `"kernel"` if the native library is there and
 * already granted, `"fake"` under a fake clock, and otherwise `"web"`. It never
 * prompts and never throws. A broken library counts as `"kernel"`, and fails when
 * it is used.
 *
 * @example
 * ```ts
 * import { timerSource } from "@ktimer/ktimer/portable";
 * import assert from "node:assert/strict";
 *
 * assert.notEqual(timerSource(), "fake");
 * ```
 */
export function timerSource(): "kernel" | "web" | "fake" {
  if (isSubstituted()) return "fake";
  return real ??= isKernelAvailable() ? "kernel" : "web";
}

/**
 * Reads the `"monotonic"` (default) or `"realtime"` clock, in nanoseconds. On web
 * timers, monotonic readings compare only within one thread and this entry point.
 *
 * @example
 * ```ts
 * import { now } from "@ktimer/ktimer/portable";
 * import assert from "node:assert/strict";
 *
 * assert.ok(now() <= now());
 * ```
 */
export function now(clock?: Clock): bigint {
  const action = "read clock";
  const info = readClock(clock, action);
  PORTABLE.checkClock(info, action);
  return PORTABLE.backend().now(info);
}

/**
 * Resolves once `duration` has passed, and never sooner, as in the main entry.
 *
 * @example
 * ```ts
 * import { sleep } from "@ktimer/ktimer/portable";
 *
 * await sleep({ milliseconds: 2 });
 * ```
 */
export function sleep(
  duration: Duration,
  options?: TimerOptions & SlackOption,
): Promise<void> {
  return sleepAt(PORTABLE, duration, options);
}

/**
 * Resolves once the clock reaches `instant`, as in the main entry.
 *
 * @example
 * ```ts
 * import { sleepUntil } from "@ktimer/ktimer/portable";
 *
 * await sleepUntil(Date.now() + 2);
 * ```
 */
export function sleepUntil(
  instant: Instant,
  options?: TimerOptions & SlackOption,
): Promise<void> {
  return sleepUntilAt(PORTABLE, instant, options);
}

/**
 * A signal that aborts after `duration`, as in the main entry.
 *
 * @example
 * ```ts
 * import { sleep, timeoutSignal } from "@ktimer/ktimer/portable";
 *
 * const signal = timeoutSignal({ seconds: 30 });
 * await sleep(1, { signal });
 * ```
 */
export function timeoutSignal(
  duration: Duration,
  options?: Pick<TimerOptions, "clock" | "signal"> & SlackOption,
): AbortSignal & Disposable {
  return timeoutSignalAt(PORTABLE, duration, options);
}

/**
 * A signal that aborts once the clock reaches `instant`, as in the main entry.
 *
 * @example
 * ```ts
 * import { deadlineSignal, sleep } from "@ktimer/ktimer/portable";
 *
 * const signal = deadlineSignal(Date.now() + 30_000);
 * await sleep(1, { signal });
 * ```
 */
export function deadlineSignal(
  instant: Instant,
  options?: Pick<TimerOptions, "clock" | "signal"> & SlackOption,
): AbortSignal & Disposable {
  return deadlineSignalAt(PORTABLE, instant, options);
}

/**
 * Ticks every `period` on a grid that never drifts, as in the main entry.
 *
 * @example
 * ```ts
 * import { interval } from "@ktimer/ktimer/portable";
 *
 * for await (const { count } of interval({ hertz: 250 })) {
 *   if (count >= 3) break;
 * }
 * ```
 */
export function interval(period: Period, options?: IntervalOptions): Ticker {
  return intervalAt(PORTABLE, period, options);
}

/**
 * Calls `callback` on each tick, as in the main entry.
 *
 * @example
 * ```ts
 * import { every } from "@ktimer/ktimer/portable";
 *
 * const once = every(2, () => once.close());
 * ```
 */
export function every(
  period: Period,
  callback: (tick: Tick) => unknown,
  options?: IntervalOptions,
): Job {
  return everyAt(PORTABLE, period, callback, options);
}
