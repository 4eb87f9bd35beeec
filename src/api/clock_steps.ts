import { activeBackend } from "../backends/active_backend.ts";
import { BuiltInPromise } from "../timers/built_in_promise.ts";
import { closeWhenCollected } from "../timers/collector.ts";
import { driverOf } from "../driver/driver.ts";
import { ClockStepQueue } from "../timers/clock_step_queue.ts";
import { endWith } from "../timers/promised_waits.ts";
import { readOptions } from "../arguments/checks.ts";
import { readTimerOptions, type TimerOptions } from "./timer_options.ts";

/**
 * Yields each time that the wall clock is set: `step` is by how many nanoseconds
 * (negative is back), and `observed` is the wall clock just after. NTP's slewing
 * is no step. A suspend shows as a step forward by its length.
 *
 * It listens from the call on, and leaving the loop closes it. `signal` rejects
 * the loop with its reason. It keeps the process alive while it is awaited,
 * unless `persistent` is false.
 *
 * @example
 * ```ts
 * import { clockSteps } from "@ktimer/ktimer";
 * import { FakeClock } from "@ktimer/ktimer/testing";
 * import assert from "node:assert/strict";
 *
 * using clock = new FakeClock({ wallTime: 9_000n });
 * using steps = clockSteps();
 * await clock.setWallTime(4_000n);
 * assert.deepEqual((await steps.next()).value, { step: -5_000n, observed: 4_000n });
 * ```
 */
export function clockSteps(
  options?: Pick<TimerOptions, "signal" | "persistent">,
):
  & AsyncIterableIterator<{ step: bigint; observed: bigint }, undefined>
  & Disposable {
  const action = "watch the wall clock";
  const fields = readOptions(options, ["signal", "persistent"], action);
  const backend = activeBackend();
  const read = readTimerOptions(fields, backend, action);
  const queue = new ClockStepQueue(driverOf(backend, action), read);
  const steps = {
    next: () => queue.next(steps),
    return() {
      queue.close();
      return BuiltInPromise.resolve({ done: true, value: undefined } as const);
    },
    throw: (error: unknown): Promise<never> => endWith(steps, error),
    [Symbol.asyncIterator]: () => steps,
    [Symbol.dispose]: () => queue.close(),
  };
  closeWhenCollected(steps, queue);
  return steps;
}
