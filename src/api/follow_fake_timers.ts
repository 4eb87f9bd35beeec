import {
  substituteBackend,
  withdrawBackend,
} from "../backends/active_backend.ts";
import { FollowingBackend } from "../backends/fake/following_backend.ts";

/**
 * Until the result is disposed, ktimer reads the global `Date.now` and waits with
 * the global `setTimeout`. Whatever fakes those two then drives ktimer as well:
 * std's `FakeTime`, Sinon, or `mock.timers` from `node:test`.
 *
 * Call it after installing the fake, and before creating the timers under test.
 * It needs no permission. Time moves in whole milliseconds, and `waitSync()`
 * cannot wait. Beside a {@linkcode FakeClock} it is `EBUSY`.
 *
 * @example
 * ```ts
 * import { sleepUntil } from "@ktimer/ktimer";
 * import { followFakeTimers } from "@ktimer/ktimer/testing";
 * import { mock } from "node:test";
 *
 * mock.timers.enable();
 * using _following = followFakeTimers();
 * const minute = sleepUntil(Date.now() + 60_000);
 * mock.timers.tick(60_000);
 * await minute;
 * mock.timers.reset();
 * ```
 */
export function followFakeTimers(): Disposable {
  const backend = new FollowingBackend();
  substituteBackend(backend, "follow fake timers");
  return {
    [Symbol.dispose]() {
      backend.stop();
      withdrawBackend(backend);
    },
  };
}
