// Timers far faster than the program. Wake-ups are counted rather than timed:
// bench/ has the CPU figures.

import {
  assert,
  assertBetween,
  delay,
  eventually,
  follow,
  gridCheck,
  HOUR,
  interval,
  Itimer,
  itimerLeft,
  MS,
  now,
  processCpuClock,
  readerWakeups,
  SECOND,
  sleep,
  sleepUntil,
  statusField,
  Timer,
  track,
  US,
} from "../support/scope.ts";
import { isolatedTest, program } from "../support/subprocess.ts";

isolatedTest(
  "unread timers wake nothing, at any period, while another is awaited",
  async () => {
    const first = now() - 3n * SECOND;
    const periods = [1n, US, 50n * US, MS];
    const unread = periods.map((interval) => {
      const timer = new Timer();
      timer.set({ value: first, interval }, { absolute: true });
      return timer;
    });
    await Promise.all(unread.map((timer) => timer.wait()));
    const checks = unread.map((timer, index) =>
      gridCheck(periods[index], first, timer.snapshot().count)
    );
    const [wakeups, cpu] = [
      readerWakeups(),
      statusField("voluntary_ctxt_switches"),
    ];
    for (let round = 0; round < 3; round++) await sleep(100);
    assert.ok(readerWakeups() - wakeups <= 10);
    assert.ok(statusField("voluntary_ctxt_switches") - cpu < 100);
    const counts = unread.map((timer, index) =>
      checks[index](timer.poll()).count
    );
    assert.ok(counts[0] > 2 ** 31);
  },
);

isolatedTest("an unread itimer fires once and then rests", async () => {
  using itimer = new Itimer("real");
  itimer.set({ value: US, interval: US });
  await eventually(() => assert.equal(itimerLeft("real"), 0n));
  await delay(20);
  assert.equal(itimerLeft("real"), 0n);
  assert.ok(gridCheck(US)(itimer.poll()).count > 19_000);
});

isolatedTest("waiting on a far deadline wakes nothing", async () => {
  using timer = new Timer();
  timer.set({ value: HOUR });
  track(timer.wait());
  await delay(20);
  const before = readerWakeups();
  await delay(300);
  assert.ok(readerWakeups() - before <= 1);
});

isolatedTest(
  "consumed 1 µs timers starve no timer, setTimeout or HTTP server",
  async () => {
    const storms = [
      interval(US),
      interval(1n),
      interval(US, { missed: "burst" }),
      interval(US, { spin: 999n }),
    ];
    const ticks = storms.map(() => 0);
    storms.forEach(async (storm, index) => {
      for await (const _ of storm) ticks[index]++;
    });
    await using server = Deno.serve({
      hostname: "127.0.0.1",
      port: 0,
      onListen() {},
    }, () => new Response("ok"));
    for (let round = 0; round < 5; round++) {
      const before = [...ticks];
      await delay(1);
      await follow(interval(1), MS, 3);
      assert.equal(
        await (await fetch(`http://127.0.0.1:${server.addr.port}`)).text(),
        "ok",
      );
      assert.ok(ticks.every((count, index) => count > before[index]));
    }
    storms.forEach((storm) => storm.close());
  },
);

isolatedTest("sleeps with slack share their wake-ups", async () => {
  await sleep(1);
  const before = readerWakeups();
  await Promise.all(
    Array.from(
      { length: 20 },
      (_, index) => sleep(5 * index + 5, { slack: 100 }),
    ),
  );
  assert.ok(readerWakeups() - before <= 5);
});

isolatedTest(
  "an unread timer on a watched clock is not patrolled",
  async () => {
    using timer = new Timer({ clock: processCpuClock(Deno.pid) });
    timer.set({ value: HOUR });
    await sleep(250);
    // The reader comes back once, to see that its ring was answered.
    await delay(100);
    const before = readerWakeups();
    await delay(500);
    assert.ok(readerWakeups() - before <= 2);
  },
);

isolatedTest("thousands of timers due at once are all served", async () => {
  const deadline = now() + 50n * MS;
  const ticks = await Promise.all(Array.from({ length: 3000 }, () => {
    const timer = new Timer();
    timer.set({ value: deadline }, { absolute: true, autoClose: true });
    return timer.wait();
  }));
  for (const tick of ticks) gridCheck(0n, deadline)(tick);
});

isolatedTest("more timers than one ring collects are all served", async () => {
  // On a CPU clock each has a wake-up of its own, and these are posted together.
  const options = { clock: "process-cpu" };
  const woken = Array.from({ length: 3500 }, () => sleepUntil(1n, options));
  assert.equal((await Promise.all(woken)).length, 3500);
});

Deno.test("after SIGSTOP and SIGCONT the count agrees with the clock", async () => {
  await using child = program(async () => {
    let isResumed = false;
    Deno.addSignalListener("SIGCONT", () => isResumed = true);
    const [check, ticker] = [gridCheck(MS), interval(1)];
    console.log("ticking");
    let longest = 0;
    for await (const tick of ticker) {
      longest = Math.max(longest, check(tick).overrun);
      assertBetween(tick.scheduled, tick.observed, now());
      if (isResumed && longest >= 98) break;
    }
    console.log("caught up");
  });
  await child.prints(/ticking/);
  child.kill("SIGSTOP");
  await eventually(() =>
    assert.equal(statusField("State", `/proc/${child.pid}/status`), "T")
  );
  await sleep(100);
  child.kill("SIGCONT");
  assert.match(await child.succeeds(), /caught up/);
});
