// Waiting for an expiration without the event loop.

import { Lead } from "../backends/backend.ts";
import { TimerError } from "../errors/timer_error.ts";
import { MONOTONIC, watchesTask } from "../time/clock_table.ts";
import type { Tick } from "../time/expiration.ts";
import { clamp, isNever } from "../time/nanos.ts";
import type { TimerState } from "./timer_state.ts";
import { AUTO_SPIN, FINAL_SPIN } from "../driver/entry.ts";

export function waitBlocking(
  state: TimerState,
  timeout: bigint,
): Tick | null {
  const { backend } = state.driver;
  const limit = isNever(timeout) ? null : backend.now(MONOTONIC) + timeout;
  for (let timedOut = timeout === 0n;;) {
    const expiration = state.poll();
    if (expiration !== null) return expiration;
    if (limit === null) checkCanExpire(state);
    state.serveEarlierWaiter();
    // Serving an earlier waiter may have closed the timer.
    state.checkAwaitable();
    if (timedOut) return null;
    const prompt = approach(state, limit);
    if (prompt !== null) return prompt;
    timedOut = limit !== null && backend.now(MONOTONIC) >= limit;
  }
}

/**
 * Holds the thread until the next deadline or the limit, or for less. Takes the
 * expiration itself if it has spun up to it.
 */
function approach(state: TimerState, limit: bigint | null): Tick | null {
  const { backend, connection } = state.driver;
  const { gridClock: clock, setting: { grid: { next, hasBacklog } } } = state;
  if (hasBacklog) return null;
  if (next === null || isNever(next)) {
    connection.block(clock, null, limit, Lead.NONE);
    return null;
  }
  const margin = state.awaitedSpin > 0 && connection.spin
    ? BigInt(state.awaitedSpin)
    : 0n;
  const lead = state.awaitedSpin === AUTO_SPIN ? Lead.WIDE : Lead.USUAL;
  if (!connection.block(clock, next - margin, limit, lead)) return null;

  const now = backend.now(clock);
  const end = limit === null ? next : now + limit - backend.now(MONOTONIC);
  const tick = next <= end ? state.takeNear() : null;
  if (tick !== null) return tick;
  // A long spin goes in short ones, so that the caller sees its limit and any step.
  const until = now + FINAL_SPIN;
  const finalStart = state.isAwaited || end < next ? next : next - FINAL_SPIN;
  connection.spin?.(
    clock,
    clamp(finalStart, 0n, end < until ? end : until),
    false,
  );
  return null;
}

function checkCanExpire(state: TimerState): void {
  const obstacle = findObstacle(state);
  if (obstacle === undefined) return;
  throw new TimerError(
    `Cannot wait for timer: it would block for ever, because ${obstacle}`,
    { code: "EDEADLK" },
  );
}

function findObstacle(state: TimerState): string | undefined {
  const { setting: { grid, autoClose }, clock, driver } = state;
  if (grid.isPaused) return "it is paused; resume it or give a timeout";
  if (grid.next === null) return "it is disarmed; set it or give a timeout";
  if (isNever(grid.next)) return "its period is endless; give a timeout";
  if (state.isAwaited && (grid.interval === 0n || autoClose)) {
    return "an earlier wait gets its only expiration; cancel that wait or give a timeout";
  }
  const countsThisThread = clock.name === "thread-cpu" ||
    (watchesTask(clock) && clock.code === driver.backend.threadClockId());
  if (countsThisThread && grid.next > state.now()) {
    return "a blocked thread uses no CPU time; use poll() or wait()";
  }
}
