// Helpers that wait once. They arm the timer's engine directly, where a zero
// means "now" rather than "disarm".

import { readOptions } from "../errors/arguments.ts";
import { REALTIME } from "../time/clock_table.ts";
import { checkRange, type Duration, readDuration } from "../time/duration.ts";
import { Engine, type EngineOptions } from "../core/engine.ts";
import { type Instant, isWallTime, readInstant } from "../time/instant.ts";
import {
  readTimerOptions,
  TIMER_OPTIONS,
  type TimerOptions,
} from "./timer_options.ts";
import { waitOnce } from "../core/promised_waits.ts";

/**
 * Resolves once `duration` has passed, and never sooner. Even a zero duration
 * gives the event loop a turn. `signal` rejects it with its reason.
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
export async function sleep(
  duration: Duration,
  options?: TimerOptions,
): Promise<void> {
  const action = "sleep";
  const delay = readDuration(duration, action, "duration");
  const fields = readOptions(options, TIMER_OPTIONS, action);
  const read = readTimerOptions(fields, action);
  await expireOnce(read, (engine) => engine.startAfter(delay, 0n, false));
}

/**
 * Resolves once the clock reaches `instant`, and promptly for any past one. Wall
 * time picks the `"realtime"` clock by itself, and follows steps of that clock.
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
export async function sleepUntil(
  instant: Instant,
  options?: TimerOptions,
): Promise<void> {
  const action = "sleep";
  const fields = readOptions(options, TIMER_OPTIONS, action);
  const picksWall = fields.clock === undefined && isWallTime(instant);
  const read = readTimerOptions(
    fields,
    action,
    picksWall ? REALTIME : undefined,
  );
  const deadline = readInstant(instant, read.clock, action, "instant");
  if (deadline > 0n) checkRange(deadline, instant, action, "instant");
  await expireOnce(read, (engine) => engine.startAt(deadline, 0n, false));
}

async function expireOnce(
  options: EngineOptions,
  arm: (engine: Engine) => void,
): Promise<void> {
  const engine = new Engine(options);
  try {
    arm(engine);
    await waitOnce(engine, engine);
  } finally {
    engine.close();
  }
}
