/**
 * Linux kernel timers for Deno: never early, never drifting, and every tick
 * accounted for.
 *
 * Importing needs no permission. The native library loads on first use, and
 * needs `--allow-ffi`.
 *
 * @example
 * ```ts
 * import { interval } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * for await (const tick of interval({ microseconds: 250 })) {
 *   assert.ok(tick.scheduled <= tick.observed);
 *   if (tick.count >= 20) break;
 * }
 * ```
 *
 * @module
 */

export { clockSteps } from "./src/api/clock_steps.ts";
export {
  type Clock,
  type CpuClock,
  now,
  processCpuClock,
  resolution,
  threadCpuClock,
} from "./src/api/clocks.ts";
export { every } from "./src/api/every.ts";
export { interval, type IntervalOptions } from "./src/api/interval.ts";
export { Itimer } from "./src/api/itimer.ts";
export { load } from "./src/api/load.ts";
export { sleep, sleepUntil } from "./src/api/sleep.ts";
export type { TimerSnapshot } from "./src/api/snapshot_format.ts";
export type { ExpirationSource } from "./src/api/source.ts";
export type { Job } from "./src/api/job.ts";
export type { Ticker, TickerControl } from "./src/api/ticker.ts";
export { deadlineSignal, timeoutSignal } from "./src/api/timeout_signal.ts";
export { Timer } from "./src/api/timer.ts";
export type { SlackOption, TimerOptions } from "./src/api/timer_options.ts";
export { tuneThread } from "./src/api/tune_thread.ts";
export {
  type Watchdog,
  watchdog,
  type WatchdogOptions,
} from "./src/api/watchdog.ts";
export { TimerError } from "./src/errors/timer_error.ts";
export type { Duration, Timespec, Timeval } from "./src/time/duration.ts";
export type { Expiration, Itimerspec, Tick } from "./src/time/expiration.ts";
export type { Instant } from "./src/time/instant.ts";
export type { Period } from "./src/time/period.ts";
