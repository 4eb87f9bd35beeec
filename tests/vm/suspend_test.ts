// Real suspends to memory.

import {
  assert,
  assertBetween,
  busy,
  clockSteps,
  deadlineSignal,
  gridCheck,
  MS,
  now,
  SECOND,
  sleep,
  sleepUntil,
  timeoutSignal,
  Timer,
} from "../support/scope.ts";
import { suspend } from "./guest.ts";

Deno.test("each clock counts a suspend as the docs say", async () => {
  using steps = clockSteps();
  const timers = ["monotonic", "realtime", "boottime"].map((clock) =>
    new Timer({ clock })
  );
  const start = now();
  for (const timer of timers) timer.set({ value: 60n * SECOND });
  const sleeps = [
    sleep(5000, { clock: "boottime" }),
    sleepUntil(Date.now() + 5000),
  ];
  await sleep(10);
  const slept = suspend(8);
  assert.ok(slept > 5n * SECOND);
  await Promise.all(sleeps);
  const near = (value, expected) =>
    assertBetween(expected - 500n * MS, value, expected + 500n * MS);
  const left = () => start + 60n * SECOND - now();
  timers.forEach((timer, index) =>
    near(timer.get().value, left() - (index === 2 ? slept : 0n))
  );
  near(BigInt(timers[1].snapshot().next), now("realtime") + left());
  near((await steps.next()).value.step, slept);
  timers.forEach((timer) => timer.close());
});

Deno.test("a deadlineSignal that a suspend has passed aborts on waking", async () => {
  using lease = deadlineSignal(Date.now() + 5000);
  await sleep(10);
  assert.ok(suspend(8) > 5n * SECOND);
  // Had the suspend not counted, the lease would have had longer left than this.
  using patience = timeoutSignal(2000);
  const signal = AbortSignal.any([lease, patience]);
  await assert.rejects(sleep(60_000, { signal }), (it) => it === lease.reason);
});

for (const clock of ["boottime-alarm", "realtime-alarm"]) {
  Deno.test(`a periodic ${clock} timer wakes the machine each time, with JavaScript blocked`, () => {
    const period = 5n * SECOND;
    using timer = new Timer({ clock });
    timer.set({ value: period, interval: period });
    const start = now("boottime");
    const phase = () => (now("boottime") - start) % period;
    for (let wakes = 0; wakes < 4;) {
      // The kernel arms the next wake when the signal is read, in C too. So an
      // expiry must not fall while the tasks are being frozen.
      while (phase() < 100n * MS || phase() > period / 2n) busy(MS);
      const slept = suspend(30);
      // A missed wake would leave it to the RTC.
      assert.ok(slept < 2n * period, `slept for ${slept} ns`);
      if (slept > 0n) wakes++;
    }
    const elapsed = now("boottime") - start;
    assert.ok(gridCheck(period)(timer.poll()).count >= elapsed / period);
  });
}

Deno.test("an alarm that is always under 2 s away keeps the machine awake", () => {
  using timer = new Timer({ clock: "boottime-alarm" });
  timer.set({ value: 1900n * MS, interval: 1900n * MS });
  assert.equal(suspend(8), 0n);
});
