import { CallbackLoop } from "../timers/callback_loop.ts";
import { complaint } from "../errors/arguments.ts";
import type { Expiration } from "../time/expiration.ts";
import type { Period } from "../time/period.ts";
import { type IntervalOptions, startTicks } from "./interval.ts";
import { GridControl, type TickerControl } from "./ticker.ts";
import { type BackendProvider, MAIN } from "./backend_provider.ts";

/**
 * Calls `callback` on each tick of an {@linkcode interval}, in the caller's async
 * context, until it is closed or its `signal` aborts. No call follows either.
 *
 * A promise that the callback returns is awaited, so calls never overlap. A throw
 * or a rejection goes to `reportError`, and the ticks go on. It needs no reference
 * to keep running.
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
  callback: (tick: Expiration) => unknown,
  options?: IntervalOptions,
): TickerControl {
  return everyAt(MAIN, period, callback, options);
}

export function everyAt(
  provider: BackendProvider,
  period: Period,
  callback: (tick: Expiration) => unknown,
  options: unknown,
): TickerControl {
  const action = "start interval";
  if (typeof callback !== "function") {
    const problem =
      "callback must be a function, as in every(period, callback)";
    throw new TypeError(complaint(action, problem, callback));
  }
  const { state, placement, signal } = startTicks(provider, period, options);
  state.enqueue(new CallbackLoop(state, callback, signal));
  return new GridControl(state, placement);
}
