/**
 * ktimer's helpers for libraries, and for code that must also run on macOS, on
 * Windows or with no FFI grant.
 *
 * They use the kernel's timers when that takes no prompt, and otherwise web
 * timers. Either way they are never early, never drift and count every tick; on
 * web timers they are as late as `setTimeout`. Only the `"monotonic"` and
 * `"realtime"` clocks are offered.
 *
 * A grant that misses the native library means web timers, with no warning. To make sure
 * of the kernel's, call the main entry's `load()` first: it throws an error that names the
 * right flag. This entry does not bundle for a browser.
 *
 * @example
 * ```ts
 * import { interval } from "@ktimer/ktimer/portable";
 * import assert from "node:assert/strict";
 *
 * for await (const tick of interval({ hertz: 60 })) {
 *   assert.ok(tick.scheduled <= tick.observed);
 *   if (tick.count >= 3) break;
 * }
 * ```
 *
 * @module
 */

export type { Clock, CpuClock } from "./src/api/clocks.ts";
export type { IntervalOptions } from "./src/api/interval.ts";
export {
  deadlineSignal,
  every,
  interval,
  now,
  sleep,
  sleepUntil,
  timeoutSignal,
  timerSource,
} from "./src/api/portable.ts";
export type { Job } from "./src/api/job.ts";
export type { Ticker, TickerControl } from "./src/api/ticker.ts";
export type { SlackOption, TimerOptions } from "./src/api/timer_options.ts";
export { TimerError } from "./src/errors/timer_error.ts";
export type { Duration, Timespec, Timeval } from "./src/time/duration.ts";
export type { Expiration, Itimerspec, Tick } from "./src/time/expiration.ts";
export type { Instant } from "./src/time/instant.ts";
export type { Period } from "./src/time/period.ts";
