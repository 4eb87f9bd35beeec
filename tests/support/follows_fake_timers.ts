// What followFakeTimers() must do under any library of fake timers.

import { followFakeTimers } from "../../testing.ts";
import {
  assert,
  every,
  MS,
  now,
  sleep,
  sleepUntil,
  timeoutSignal,
  track,
} from "./scope.ts";
import { testUnless } from "./subprocess.ts";

/** `install` returns a disposable whose `tick` moves the fake time. */
export function followsFakeTimers(library, install, skip) {
  const test = (name, body) =>
    testUnless(skip, `${library}: ${name}`, async () => {
      using fake = install();
      using _following = followFakeTimers();
      await body(async (milliseconds) => {
        fake.tick(milliseconds);
        for (let hop = 0; hop < 10; hop++) await null;
      });
    });

  test("a loop on dates keeps in step with Date", async (tick) => {
    const [start, uptime, seen] = [Date.now(), now(), []];
    (async () => {
      while (true) {
        await sleepUntil(Date.now() + 60_000);
        seen.push(Date.now() - start);
      }
    })();
    for (const milliseconds of [59_999, 1, 60_000, 59_999]) {
      await tick(milliseconds);
    }
    assert.deepEqual(seen, [60_000, 120_000]);
    assert.equal(now() - uptime, 179_999n * MS);
    assert.equal(now("realtime"), BigInt(Date.now()) * MS);
  });

  test("helpers take their turns among the program's own timeouts", async (tick) => {
    const seen = [];
    using _ticks = every(
      20,
      ({ count, overrun }) => seen.push(`tick ${count}+${overrun}`),
    );
    setTimeout(() => seen.push("timeout"), 30);
    timeoutSignal(50).onabort = () => seen.push("signal");
    await tick(60);
    assert.deepEqual(seen, [
      "tick 1+0",
      "timeout",
      "tick 2+0",
      "signal",
      "tick 3+0",
    ]);
  });

  test("deadlines that tie are all served in their millisecond", async (tick) => {
    const counts = [0, 0];
    using _fast = every(10, () => counts[0]++);
    using _slow = every(20, () => counts[1]++);
    const signal = timeoutSignal(100);
    await tick(100);
    assert.deepEqual([counts, signal.aborted], [[10, 5], true]);
  });

  test("fractions, ties and delays past 2^31 ms are never early", async (tick) => {
    const states = [0.5, 1, 1, 2 ** 32].map((duration) =>
      track(sleep(duration))
    );
    const settled = () => states.filter((state) => state.settled).length;
    for (
      const [milliseconds, count] of [[0, 0], [1, 3], [2 ** 32 - 2, 3], [1, 4]]
    ) {
      await tick(milliseconds);
      assert.equal(settled(), count);
    }
  });
}
