// Waiting for an expiration without the event loop.

import { MONOTONIC, watchesTask } from "../time/clock_table.ts";
import type { Engine } from "./engine.ts";
import { TimerError } from "../errors/timer_error.ts";
import type { Expiration } from "../time/expiration.ts";

export function waitBlocking(
  engine: Engine,
  timeout: bigint | null,
): Expiration | null {
  const { backend, alarm } = engine;
  const limit = timeout === null ? null : backend.now(MONOTONIC) + timeout;
  for (let timedOut = timeout === 0n;;) {
    const now = engine.now();
    const expiration = engine.take(now);
    if (expiration !== null) return expiration;
    if (limit === null) checkCanExpire(engine);
    if (!engine.serveFirstWaiter(now) && alarm.ended) engine.wake();
    // Serving an earlier waiter may have closed the timer.
    engine.checkAwaitable();
    if (timedOut) return null;
    const { next, wallOffset } = engine.setting;
    alarm.block(next, wallOffset !== null, engine.spin, limit);
    timedOut = limit !== null && backend.now(MONOTONIC) >= limit;
  }
}

function checkCanExpire(engine: Engine): void {
  const obstacle = findObstacle(engine);
  if (obstacle === undefined) return;
  throw new TimerError(
    `Cannot wait for timer: it would block for ever, because ${obstacle}`,
    { code: "EDEADLK" },
  );
}

function findObstacle(engine: Engine): string | undefined {
  const { setting, waiters, clock, backend } = engine;
  if (setting.next === null) return "it is disarmed; set it or give a timeout";
  const expiresOnce = setting.interval === 0n || setting.autoClose;
  if (expiresOnce && waiters.first !== null) {
    return "an earlier wait gets its only expiration; cancel that wait or give a timeout";
  }
  const countsThisThread = clock.name === "thread-cpu" ||
    (watchesTask(clock) && clock.code === backend.threadClockId());
  if (countsThisThread && setting.next > engine.now()) {
    return "a blocked thread uses no CPU time; use poll() or wait()";
  }
}
