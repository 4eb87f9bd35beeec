// Waiting for an expiration without the event loop.

import { isKernel, Lead } from "../backends/backend.ts";
import { TimerError } from "../errors/timer_error.ts";
import { MONOTONIC, watchesTask } from "../time/clock_table.ts";
import type { Tick } from "../time/expiration.ts";
import { greatest, isNever, least, MAX_NANOS, NEVER } from "../time/nanos.ts";
import type { TimerState } from "./timer_state.ts";
import { completeAt } from "../driver/delivery.ts";
import { AUTO_SPIN, FINAL_SPIN, spinMargin } from "../driver/entry.ts";

export function waitBlocking(state: TimerState, timeout: bigint): Tick | null {
  return (timeout === NEVER ? waitPlainly(state) : null) ??
    waitInSteps(state, timeout);
}

/**
 * The usual wait, for a monotonic deadline that is the caller's own. On the cold caches of
 * a thread that sleeps every call is dear, so it asks nothing first: `block` returns at once
 * if the deadline has passed. It gives null for any other wait, or if the thread woke too soon.
 */
function waitPlainly(state: TimerState): Tick | null {
  const { clock, spin, driver: { backend, connection } } = state;
  const { next } = state.setting.grid;
  const isPlain = next !== null && next < MAX_NANOS && clock === MONOTONIC &&
    spin === 0 && !state.isAwaited && isKernel(connection);
  if (!isPlain) return null;
  if (connection.block(clock, next, null, Lead.USUAL) === "slept") return null;
  const now = backend.now(clock);
  // The wide lead of another timer's `spin: "auto"` can keep the thread awake for longer.
  if (next - now > FINAL_SPIN) return null;
  const time = greatest(next, now);
  return completeAt(connection, state.prepareTake(time), clock, time);
}

function waitInSteps(state: TimerState, timeout: bigint): Tick | null {
  const { backend } = state.driver;
  const limit = isNever(timeout) ? null : backend.now(MONOTONIC) + timeout;
  for (let timedOut = timeout === 0n;;) {
    const tick = state.poll();
    if (tick !== null) return tick;
    if (limit === null) checkCanExpire(state);
    if (state.isAwaited) serveEarlierWaiter(state);
    if (timedOut) return null;
    const prompt = approach(state, limit);
    if (prompt !== null) return prompt;
    timedOut = limit !== null && backend.now(MONOTONIC) >= limit;
  }
}

/** The driver cannot run while the thread is blocked, so this does its work. */
function serveEarlierWaiter(state: TimerState): void {
  state.serveFirstWaiter();
  // The tick may have closed the timer.
  state.checkAwaitable();
}

/**
 * Holds the thread until the next deadline or the limit, or for less. Takes the
 * tick itself if it has spun up to it.
 */
function approach(state: TimerState, limit: bigint | null): Tick | null {
  const { driver, gridClock: clock, setting: { grid } } = state;
  const [{ backend, connection }, { next }] = [driver, grid];
  if (grid.hasBacklog) return null;
  if (next === null || isNever(next)) {
    connection.block(clock, null, limit, Lead.NONE);
    return null;
  }
  const margin = BigInt(spinMargin(state.spin, connection));
  const lead = state.spin === AUTO_SPIN ? Lead.WIDE : Lead.USUAL;
  const outcome = connection.block(clock, next - margin, limit, lead);
  if (outcome === "slept") return null;

  const now = state.look();
  const end = limit === null ? next : now + limit - backend.now(MONOTONIC);
  const isOurs = next <= end && !state.isAwaited;
  if (isOurs && next - now <= FINAL_SPIN) {
    const time = greatest(next, now);
    return completeAt(connection, state.prepareTake(time), clock, time);
  }
  // A long spin goes in short ones, so that the caller sees its limit and any step.
  const until = isOurs ? next - FINAL_SPIN : least(next, end);
  connection.spinner?.spinTo(clock, least(until, now + FINAL_SPIN));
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
  return undefined;
}
