/**
 * Fake time for testing code that is built on ktimer.
 *
 * @example
 * ```ts
 * import { interval } from "@ktimer/ktimer";
 * import { FakeClock } from "@ktimer/ktimer/testing";
 * import assert from "node:assert/strict";
 *
 * using clock = new FakeClock();
 * using ticker = interval({ seconds: 1 });
 * await clock.stall({ seconds: 5 });
 * assert.equal((await ticker.next()).value.overrun, 4);
 * ```
 *
 * @module
 */

export { FakeClock, type FakeClockOptions } from "./src/api/fake_clock.ts";
export { followFakeTimers } from "./src/api/follow_fake_timers.ts";
