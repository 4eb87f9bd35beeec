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

export {
  type Clock,
  type CpuClock,
  now,
  processCpuClock,
  resolution,
  threadCpuClock,
} from "./src/clocks.ts";
export type { Duration, Timespec, Timeval } from "./src/duration.ts";
export { TimerError } from "./src/errors.ts";
export type { Expiration, Itimerspec } from "./src/expiration.ts";
export { load } from "./src/ffi/loader.ts";
export type { Instant } from "./src/instant.ts";
export { interval, type IntervalOptions, type Ticker } from "./src/interval.ts";
export { Itimer } from "./src/itimer.ts";
export { sleep, sleepUntil } from "./src/sleep.ts";
export type { TimerSnapshot } from "./src/snapshot_format.ts";
export type { ExpirationSource } from "./src/source.ts";
export { timeoutSignal } from "./src/timeout_signal.ts";
export { Timer } from "./src/timer.ts";
export type { TimerOptions } from "./src/timer_options.ts";
