// Real steps of the wall clock.

import {
  assert,
  assertBetween,
  busy,
  clockSteps,
  deadlineSignal,
  delay,
  DISARMED,
  every,
  HOUR,
  interval,
  MS,
  nextMessage,
  now,
  SECOND,
  sleep,
  sleepUntil,
  startWorker,
  timeoutSignal,
  Timer,
  track,
  tuneThread,
} from "../support/scope.ts";
import { deno, ROOT } from "../support/subprocess.ts";
import { stepClock } from "./guest.ts";

/** An emulated machine is slow. */
const assertNear = (value, expected) =>
  assertBetween(expected - 2n * SECOND, value, expected + 2n * SECOND);

for (const isTuned of [false, true]) {
  for (
    const [how, pass] of Object.entries({
      idle: () => delay(900),
      blocked: () => busy(900n * MS),
    })
  ) {
    Deno.test(`a step back takes back nothing that expired while ${how}${isTuned ? ", tuned" : ""}`, async () => {
      using open = new DisposableStack();
      if (isTuned) open.use(tuneThread());
      const stop = open.adopt(new AbortController(), (stop) => stop.abort());
      const { signal } = stop;
      const settings = ["realtime", "tai", "realtime-alarm"].flatMap((clock) =>
        [0, 100].map((interval) => {
          const [timer, value] = [
            new Timer({ clock, signal }),
            now(clock) + 300n * MS,
          ];
          timer.set({ value, interval }, { absolute: true });
          return { timer, value, interval };
        })
      );
      const start = now("realtime");
      const ticker = interval(HOUR, {
        clock: "realtime",
        start: start + 300n * MS,
        signal,
      });
      const order = [];
      const sleeps = [500n, 300n, 400n].map((ms) =>
        sleepUntil(start + ms * MS, { clock: "realtime" }).then(() =>
          order.push(ms)
        )
      );
      const notYet = track(
        sleepUntil(start + 60n * SECOND, { clock: "realtime", signal }),
      );
      const passing = pass();
      if (passing) await passing;
      stepClock(-HOUR);

      const tooLate = track(sleepUntil(start, { clock: "realtime", signal }));
      for (const { timer, value, interval } of settings) {
        if (interval === 0) assert.deepEqual(timer.get(), DISARMED);
        assert.deepEqual(timer.poll(), {
          overrun: 0,
          count: 1,
          scheduled: value,
          observed: value,
          lateness: 0n,
        });
        assert.equal(timer.poll(), null);
        if (interval > 0) assertNear(timer.get().value, HOUR);
      }
      assert.equal((await ticker.wait()).count, 1);
      await Promise.all(sleeps);
      await delay(50);
      assert.deepEqual([order, notYet.settled, tooLate.settled], [
        [300n, 400n, 500n],
        false,
        false,
      ]);
    });
  }
}

Deno.test('a step forward fires what is absolute, and "burst" replays it', async () => {
  const sleeping = sleepUntil(Date.now() + 1_800_000);
  using coalesced = interval({ minutes: 1 }, { start: Date.now() + 60_000 });
  using burst = interval({ minutes: 1 }, {
    start: Date.now() + 60_000,
    missed: "burst",
  });
  const waiting = coalesced.wait();
  await delay(20);
  stepClock(HOUR + 5n * SECOND);
  await sleeping;
  assert.equal((await waiting).overrun, 59);
  for (let count = 1; count <= 60; count++) {
    assert.equal((await burst.wait()).count, count);
  }
  assert.equal(burst.poll(), null);
});

Deno.test("a deadlineSignal follows steps, and a timeoutSignal does not", async () => {
  using lease = deadlineSignal(Date.now() + 1_800_000);
  using timeout = timeoutSignal(1_800_000);
  await delay(20);
  stepClock(HOUR);
  await assert.rejects(sleep(60_000, { signal: lease }), {
    name: "TimeoutError",
  });
  assert.equal(timeout.aborted, false);

  using putOff = deadlineSignal(Date.now() + 3000);
  stepClock(-HOUR);
  await sleep(3500);
  assert.equal(putOff.aborted, false);
});

Deno.test('relative timers ignore a step on "realtime", and follow it on its kin', () => {
  const timers = ["realtime", "tai", "realtime-alarm"].map((clock) =>
    new Timer({ clock })
  );
  for (const timer of timers) {
    timer.set({ value: 60n * SECOND, interval: 60n * SECOND });
  }
  stepClock(HOUR);
  assertNear(timers[0].get().value, 60n * SECOND);
  const snapshot = timers[0].snapshot();
  assertNear(BigInt(snapshot.next), now("realtime") + 60n * SECOND);
  using afterReboot = Timer.restore({ ...snapshot, origin: "another boot/0" });
  assert.deepEqual(
    [afterReboot, ...timers].map((timer) => timer.poll()?.count),
    [undefined, undefined, 60, 60],
  );
  timers.forEach((timer) => timer.close());
});

Deno.test("clockSteps reports each step, also behind a blocked loop", async () => {
  using steps = clockSteps();
  const sizes = [HOUR, -2n * HOUR, 10n * SECOND];
  const times = sizes.map((size) => {
    stepClock(size);
    busy(200n * MS);
    return now("realtime");
  });
  for (const [index, size] of sizes.entries()) {
    const { value } = await steps.next();
    assertNear(value.step, size);
    assertNear(value.observed, times[index]);
  }
  const quiet = track(steps.next());
  await sleep(100);
  assert.equal(quiet.settled, false);
});

Deno.test('after a step back "rejoin" ticks on, and "wait" is silent', async () => {
  const options = { clock: "realtime", align: true, missed: "burst" };
  let waited = 0;
  using _waiting = every(100, () => waited++, options);
  using ticker = interval(100, { ...options, stepBack: "rejoin" });
  let last = await ticker.wait();
  const before = last.scheduled;
  stepClock(-HOUR);
  for (let after = 0; after < 5;) {
    const tick = await ticker.wait();
    assert.deepEqual([tick.count, tick.scheduled % (100n * MS)], [
      last.count + 1,
      0n,
    ]);
    if (tick.scheduled < before) {
      assert.ok(tick.scheduled <= now("realtime"));
      if (after++ === 0) waited = 0;
    }
    last = tick;
  }
  assert.equal(waited, 0);
});

Deno.test("the heartbeat example says so, and beats on", async () => {
  await using server = deno(
    ["run", "-A", "examples/heartbeat_server.ts", "0"],
    { cwd: ROOT },
  );
  await server.prints(/beat /);
  stepClock(-HOUR);
  await server.prints(/set by -3[56]\d\d[^]*beat [^]*beat /);
});

Deno.test("web timers follow steps too", async () => {
  const source =
    `import { interval, sleepUntil, timerSource } from "${ROOT}/portable.ts";
    const later = sleepUntil(Date.now() + 1_800_000);
    console.log(timerSource());
    await later;
    const start = Date.now();
    for await (const _ of interval(100, { clock: "realtime", align: true, stepBack: "rejoin" })) {
      console.log(Date.now() < start ? "rejoined" : "tick");
    }`;
  const file = Deno.makeTempFileSync({ suffix: ".js" });
  Deno.writeTextFileSync(file, source);
  await using child = deno(["run", "--no-config", file]);
  await child.prints(/^web\n/);
  stepClock(HOUR);
  await child.prints(/tick\n/);
  stepClock(-HOUR);
  await child.prints(/rejoined\nrejoined\n/);
});

for (const clock of ["realtime", "tai"]) {
  Deno.test(`a ${clock} deadline that a step passed stays passed, behind a blocked loop`, async () => {
    const start = now(clock);
    // The first uses up the kernel timer that the three share.
    const timers = [200n * MS, 600n * SECOND, 900n * SECOND].map((delay) => {
      const timer = new Timer({ clock });
      timer.set({ value: start + delay }, { absolute: true });
      return timer;
    });
    for (const step of [HOUR, -HOUR]) {
      busy(700n * MS);
      stepClock(step);
    }
    busy(100n * MS);
    assert.deepEqual(timers.map((timer) => timer.poll()?.count), [1, 1, 1]);
    timers.forEach((timer) => timer.close());
    await sleep(1);
  });
}

for (const how of ["wait", "waitSync"]) {
  Deno.test(`a spinning ${how}() follows a step past its deadline`, async () => {
    using timer = new Timer({ clock: "realtime", spin: HOUR });
    const stepper = startWorker((guest) => {
      import(guest).then(({ stepClock }) => {
        setTimeout(() => stepClock(HOUR), 1000);
        postMessage(null);
      });
    }, import.meta.resolve("./guest.ts"));
    await nextMessage(stepper);
    const start = now();
    timer.set({ value: Date.now() + 120_000 }, { absolute: true });
    assert.equal((await timer[how]()).count, 1);
    assert.ok(now() - start < 100n * SECOND);
    stepper.terminate();
  });
}
