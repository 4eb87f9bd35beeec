// deadlineSignal() when the wall clock is set.

import { install } from "npm:@sinonjs/fake-timers@15.0.0";
import * as main from "../../mod.ts";
import * as portable from "../../portable.ts";
import { FakeClock, followFakeTimers } from "../../testing.ts";
import { assert, HOUR, now } from "../support/scope.ts";

const NOON = Date.UTC(2030, 0, 1, 12);
const hours = (count) => count * 3_600_000;
const abortedOf = (signals) => signals.map(({ aborted }) => aborted);

for (const [entry, ktimer] of Object.entries({ main, portable })) {
  /** An hour from now: as a date, on the monotonic clock, and as a duration. */
  const inAnHour = () => [
    ktimer.deadlineSignal(new Date(NOON + hours(1))),
    ktimer.deadlineSignal(now() + HOUR),
    ktimer.timeoutSignal(HOUR, { clock: "realtime" }),
  ];

  Deno.test(`${entry}: a step forward aborts only the signal of a date`, async () => {
    using clock = new FakeClock({ wallTime: NOON });
    const signals = inAnHour();
    await clock.setWallTime(NOON + hours(1) - 1);
    assert.deepEqual(abortedOf(signals), [false, false, false]);
    await clock.setWallTime(NOON + hours(5));
    assert.deepEqual(abortedOf(signals), [true, false, false]);
    assert.equal(signals[0].reason.name, "TimeoutError");
    assert.equal(clock.openTimers, 2);
  });

  Deno.test(`${entry}: a step back puts off only the signal of a date`, async () => {
    using clock = new FakeClock({ wallTime: NOON });
    const signals = inAnHour();
    await clock.setWallTime(NOON - hours(1));
    await clock.advance(2n * HOUR - 1n);
    assert.deepEqual(abortedOf(signals), [false, true, true]);
    await clock.advance(1n);
    assert.deepEqual(abortedOf(signals), [true, true, true]);
  });

  Deno.test(`${entry}: it follows Sinon's date, and its steps`, () => {
    const toFake = ["setTimeout", "clearTimeout", "Date"];
    using stack = new DisposableStack();
    const clock = stack.adopt(
      install({ now: NOON, toFake }),
      (clock) => clock.uninstall(),
    );
    stack.use(followFakeTimers());
    const signals = [0, 1, 2].map((count) =>
      ktimer.deadlineSignal(Date.now() + hours(count))
    );
    clock.tick(hours(1) - 1);
    assert.deepEqual(abortedOf(signals), [true, false, false]);
    clock.tick(1);
    assert.deepEqual(abortedOf(signals), [true, true, false]);
    clock.setSystemTime(NOON + hours(3));
    clock.tick(1);
    assert.deepEqual(abortedOf(signals), [true, true, true]);
  });
}
