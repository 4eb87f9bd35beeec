import { CallbackLoop } from "../timers/callback_loop.ts";
import { complaint } from "../arguments/checks.ts";
import type { Tick } from "../time/expiration.ts";
import type { Period } from "../time/period.ts";
import { type IntervalOptions, startTicks } from "./interval.ts";
import { GridJob, type Job } from "./job.ts";
import { type BackendProvider, MAIN } from "./backend_provider.ts";

/**
 * Calls `callback` on each tick of an {@linkcode interval}, in the caller's async
 * context, until it is closed or its `signal` aborts. No call follows either.
 *
 * A promise that the callback returns is awaited, so calls never overlap. The job
 * needs no reference to keep running.
 *
 * As with `setInterval`, a throw is an uncaught error, and a rejection is an unhandled
 * rejection. Either ends the process, unless a listener for "error" or
 * "unhandledrejection" calls `preventDefault()`, in which case the ticks go on. A call
 * that fails because its job has closed has stopped cleanly; see {@linkcode Job.signal}.
 *
 * The error is caught in order to be reported, so a debugger's "pause on uncaught
 * exceptions" does not stop in a job, async or not.
 *
 * @example
 * ```ts
 * import { every } from "@ktimer/ktimer";
 *
 * const sampler = every({ hertz: 500 }, ({ count }) => {
 *   if (count >= 10) sampler.close();
 * });
 * ```
 */
export function every(
  period: Period,
  callback: (tick: Tick) => unknown,
  options?: IntervalOptions,
): Job {
  return everyAt(MAIN, period, callback, options);
}

export function everyAt(
  provider: BackendProvider,
  period: Period,
  callback: (tick: Tick) => unknown,
  options: unknown,
): Job {
  const action = "start interval";
  if (typeof callback !== "function") {
    const problem =
      "callback must be a function, as in every(period, callback)";
    throw new TypeError(complaint(action, problem, callback));
  }
  const { state, placement } = startTicks("job", provider, period, options);
  const loop = new CallbackLoop(state, callback);
  state.enqueue(loop);
  return new GridJob(state, placement, period, loop);
}
