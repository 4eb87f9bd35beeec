// Waiting for an expiration without the event loop.

import { TimerError } from "../errors/timer_error.ts";
import { MONOTONIC, watchesTask } from "../time/clock_table.ts";
import type { Expiration } from "../time/expiration.ts";
import { isNever } from "../time/nanos.ts";
import type { TimerState } from "./timer_state.ts";
import { AUTO_SPIN } from "../driver/entry.ts";
import { Gate } from "../driver/gate.ts";
import { LONGEST_SPIN } from "../driver/lead.ts";

export function waitBlocking(
  state: TimerState,
  timeout: bigint,
): Expiration | null {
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
function approach(state: TimerState, limit: bigint | null): Expiration | null {
  const { backend, connection, blockingLead, nudges } = state.driver;
  const { gridClock: clock, setting: { grid } } = state;
  if (grid.hasBacklog) return null;
  const deadline = grid.next === null || isNever(grid.next) ? null : grid.next;
  if (deadline === null || clock.countsCpu || !connection.pace?.isFine) {
    connection.block(clock, deadline, limit);
    return null;
  }
  const isAuto = state.spin === AUTO_SPIN;
  const spin = isAuto ? 0 : state.spin;
  const sleep = Number(deadline - backend.now(clock)) - spin;
  const lead = sleep <= 0 ? 0 : Math.max(
    blockingLead.usual(sleep),
    isAuto ? blockingLead.safe(sleep) : 0,
  );
  const wakeAt = deadline - BigInt(Math.round(spin + lead));
  if (sleep > 0) {
    if (nudges.isActive) nudges.cover(Number(backend.now(MONOTONIC)), sleep);
    connection.block(clock, wakeAt, limit);
    nudges.cancel();
  }
  const woke = backend.now(clock);
  if (woke < wakeAt) return null;
  if (sleep > 0) nudges.noteTrip(Number(woke - wakeAt));

  const left = deadline - woke;
  const end = clock === MONOTONIC ? deadline : backend.now(MONOTONIC) + left;
  const gate = new Gate(clock, backend, connection);
  let expiration = null;
  if (left <= LONGEST_SPIN + (isAuto ? lead : spin)) {
    if (state.isAwaited || (limit !== null && limit < end)) {
      connection.spin(limit !== null && limit < end ? limit : end, false);
    } else {
      if (left > LONGEST_SPIN) {
        connection.spin(end - BigInt(LONGEST_SPIN), false);
      }
      if (deadline - backend.now(clock) <= LONGEST_SPIN) {
        expiration = state.poll(gate);
      }
    }
  }
  const arrival = left <= LONGEST_SPIN && expiration ? gate.reachedAt : woke;
  if (sleep > 0 && !nudges.explains(Number(woke - wakeAt) - lead)) {
    blockingLead.learn(sleep, Number(arrival - wakeAt));
  }
  return expiration;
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
