// What only the fake can do. contract_test.ts holds what it shares with the kernel.

import { FakeClock } from "../../testing.ts";
import { NO_KERNEL } from "../support/backends.ts";
import {
  assert,
  clockSteps,
  every,
  HOUR,
  interval,
  Itimer,
  load,
  MS,
  now,
  processCpuClock,
  SECOND,
  sleep,
  sleepUntil,
  Timer,
  track,
  tuneThread,
} from "../support/scope.ts";
import { program } from "../support/subprocess.ts";

Deno.test("it needs no permission, and works on any OS", async () => {
  const output = await program(async (testing) => {
    const { FakeClock } = await import(testing);
    Object.defineProperty(Deno, "build", {
      value: { ...Deno.build, os: "windows" },
    });
    using clock = new FakeClock();
    load();
    using _tuning = tuneThread({ priority: 1 });
    const sleeping = sleep({ days: 400 });
    await clock.next();
    await sleeping;
    console.log("awake");
  }, {
    args: [import.meta.resolve("../../testing.ts")],
    flags: ["--allow-read"],
  }).succeeds();
  assert.equal(output, "awake\n");
});

Deno.test("advance stops at each deadline, in order", async () => {
  using clock = new FakeClock();
  const start = now();
  const seen = [];
  const watch = async (name, period) => {
    for await (const { overrun } of interval(period)) {
      seen.push(`${name}@${(now() - start) / MS}+${overrun}`);
    }
  };
  watch("a", 20);
  watch("b", 30);
  sleep(5).then(() => sleep(20)).then(() => seen.push("chained"));
  await clock.advance(55);
  assert.deepEqual(seen, ["a@20+0", "chained", "b@30+0", "a@40+0"]);
  assert.equal(now() - start, 55n * MS);
});

Deno.test("advance does not step through the ticks of an unread timer", async () => {
  using clock = new FakeClock();
  using timer = new Timer();
  timer.set({ value: 1n, interval: 1n });
  await clock.advance(HOUR);
  assert.equal(timer.poll().count, Number(HOUR));
});

Deno.test("next runs to the next expiration, and says if there is none", async () => {
  using clock = new FakeClock();
  using timer = new Timer({ spin: 1 });
  assert.equal(await clock.next(), false);
  const start = now();
  timer.set({ value: SECOND, interval: HOUR });
  for (const elapsed of [SECOND, SECOND + HOUR]) {
    assert.equal(await clock.next(), true);
    assert.equal(timer.poll().observed, start + elapsed);
  }
});

Deno.test("a step forward fires absolute timers, and not relative ones", async () => {
  using clock = new FakeClock({ wallTime: 10n * HOUR });
  using relative = new Timer({ clock: "realtime" });
  relative.set({ value: HOUR });
  const [absolute, waiting] = [
    track(sleepUntil(new Date(11 * 3_600_000))),
    track(relative.wait()),
  ];
  const uptime = now();
  await clock.setWallTime(20n * HOUR);
  assert.deepEqual([absolute.settled, waiting.settled, now()], [
    true,
    false,
    uptime,
  ]);
  assert.equal(relative.get().value, HOUR);
  await clock.advance(HOUR);
  assert.deepEqual(waiting.value, {
    overrun: 0,
    count: 1,
    scheduled: 21n * HOUR,
    observed: 21n * HOUR,
    lateness: 0n,
  });
});

Deno.test("a step back delays absolute timers, and not relative ones", async () => {
  using clock = new FakeClock({ wallTime: 10n * HOUR });
  using absolute = new Timer({ clock: "realtime" });
  using relative = new Timer({ clock: "realtime" });
  absolute.set({ value: 11n * HOUR }, { absolute: true });
  relative.set({ value: HOUR });
  relative.set({ value: HOUR }, { extend: true });
  using restored = Timer.restore(relative.snapshot());
  await clock.setWallTime(5n * HOUR);
  assert.equal(absolute.get().value, 6n * HOUR);
  await clock.advance(2n * HOUR);
  assert.equal(absolute.poll(), null);
  assert.equal(relative.poll().scheduled, 7n * HOUR);
  assert.equal(restored.poll().scheduled, 7n * HOUR);
});

Deno.test("itimers run on it, one of each kind", async () => {
  using clock = new FakeClock();
  using itimer = new Itimer("prof");
  assert.throws(() => new Itimer("prof"), { code: "EBUSY" });
  itimer.set({ value: 1, interval: 1 });
  await clock.stall(50);
  assert.equal(itimer.poll().overrun, 49);
});

Deno.test("misuse is refused, and disposal gives the kernel back", async () => {
  const clock = new FakeClock({ wallTime: 0n });
  assert.throws(() => new FakeClock(), { code: "EBUSY" });
  const moving = clock.advance(1);
  await assert.rejects(clock.next(), { code: "EBUSY" });
  await moving;
  await assert.rejects(clock.advance(-1), RangeError);
  assert.equal(now("realtime"), MS);
  clock[Symbol.dispose]();
  await assert.rejects(clock.advance(1), { code: "EINVAL" });
  if (!NO_KERNEL) assert.ok(now("realtime") > HOUR);
});

Deno.test("a spent timer on a watched CPU clock leaves nothing to run to", async () => {
  using clock = new FakeClock();
  using timer = new Timer({ clock: processCpuClock(1) });
  timer.set({ value: 1 });
  Array.fromAsync(timer);
  assert.deepEqual([await clock.next(), await clock.next()], [true, false]);
});

Deno.test("an endless sleep leaves nothing to run to", async () => {
  using clock = new FakeClock();
  sleep(Infinity);
  every(Infinity, () => {});
  assert.equal(await clock.next(), false);
});

Deno.test("a loop that needs no time does not keep time from passing", async () => {
  using clock = new FakeClock();
  const start = now();
  let [stop, stoppedAt] = [false, 0n];
  const loops = [() => sleep(0), () => sleepUntil(0n)].map(async (wait) => {
    while (!stop) await wait();
  });
  sleep(30).then(() => stoppedAt = now());
  await clock.advance(50);
  assert.deepEqual([stoppedAt, now()], [start + 30n * MS, start + 50n * MS]);
  stop = true;
  await Promise.all(loops);
});

Deno.test("time waits for a long burst, and for each of 100,000 sleeps", async () => {
  using clock = new FakeClock();
  let ticks = 0;
  using burst = every(1, () => ticks++, { missed: "burst" });
  await clock.stall(5000);
  assert.equal(ticks, 5000);
  burst.close();
  const start = now();
  let onTime = 0;
  for (let index = 0n; index < 100_000n; index++) {
    const delay = index * 7919n % 50_000n;
    sleep(delay).then(() => now() === start + delay && onTime++);
  }
  await clock.advance(1);
  assert.equal(onTime, 100_000);
});

Deno.test("a step back takes back no expiration that has happened", async () => {
  using clock = new FakeClock({ wallTime: 10n * HOUR });
  const due = 10n * HOUR + 100n * MS;
  const [once, periodic] = [0, 100].map((interval) => {
    const timer = new Timer({ clock: "realtime" });
    timer.set({ value: due, interval }, { absolute: true });
    return timer;
  });
  using ticker = interval(100, { start: due, clock: "realtime" });
  const sleeping = track(sleepUntil(due, { clock: "realtime" }));
  // This lets time pass with the event loop blocked.
  new Timer().waitSync({ timeout: 500 });
  await clock.setWallTime(9n * HOUR);
  assert.equal(sleeping.settled, true);
  assert.deepEqual(once.get(), { value: 0n, interval: 0n });
  const first = {
    overrun: 0,
    count: 1,
    scheduled: due,
    observed: due,
    lateness: 0n,
  };
  assert.deepEqual([once.poll(), await periodic.wait(), ticker.poll()], [
    first,
    first,
    first,
  ]);
  assert.deepEqual([once.poll(), periodic.poll()], [null, null]);
  assert.equal(periodic.get().value, HOUR + 200n * MS);
  const later = track(sleepUntil(due, { clock: "realtime" }));
  await clock.advance(1);
  assert.equal(later.settled, false);
});

Deno.test("a relative realtime timer's snapshot follows a step", async () => {
  using clock = new FakeClock({ wallTime: 10n * HOUR });
  using timer = new Timer({ clock: "realtime" });
  timer.set({ value: 60n * SECOND, interval: 60n * SECOND });
  await clock.setWallTime(11n * HOUR);
  const snapshot = timer.snapshot();
  assert.equal(BigInt(snapshot.next), 11n * HOUR + 60n * SECOND);
  for (const origin of [snapshot.origin, "another boot/0"]) {
    using restored = Timer.restore({ ...snapshot, origin });
    assert.deepEqual([restored.poll(), restored.get().value], [
      null,
      60n * SECOND,
    ]);
  }
});

Deno.test("clockSteps reports each step, and ends as a ticker does", async () => {
  using clock = new FakeClock({ wallTime: 10n * HOUR });
  const stop = new AbortController();
  const [steps, aborted] = [clockSteps(), clockSteps({ signal: stop.signal })];
  for (const hours of [12n, 12n, 9n]) await clock.setWallTime(hours * HOUR);
  const all = Array.fromAsync(steps);
  await clock.advance(HOUR);
  steps[Symbol.dispose]();
  assert.deepEqual(await all, [
    { step: 2n * HOUR, observed: 12n * HOUR },
    { step: -3n * HOUR, observed: 9n * HOUR },
  ]);
  stop.abort("stop");
  for (const each of [aborted, clockSteps({ signal: stop.signal })]) {
    await assert.rejects(each.next(), (reason) => reason === "stop");
  }
});

for (const missed of ["coalesce", "burst", "delay"]) {
  Deno.test(`after a step back a "${missed}" ticker waits, or rejoins its grid`, async () => {
    using clock = new FakeClock({ wallTime: 10n * HOUR });
    const seen = { wait: [], rejoin: [] };
    for (const stepBack of ["wait", "rejoin"]) {
      const note = ({ count, scheduled }) =>
        seen[stepBack].push([count, scheduled]);
      every(1000, note, { clock: "realtime", align: true, stepBack, missed });
    }
    await clock.advance(1500);
    await clock.setWallTime(9n * HOUR + 250n * MS);
    await clock.advance(2000);
    const first = [1, 10n * HOUR + SECOND];
    assert.deepEqual(seen, {
      wait: [first],
      rejoin: [first, [2, 9n * HOUR + SECOND], [3, 9n * HOUR + 2n * SECOND]],
    });
  });
}

Deno.test("what is already due is served before time moves", async () => {
  using clock = new FakeClock();
  const start = now();
  const done = track(sleep(0).then(() => sleep(0)).then(() => sleep(10)));
  assert.equal(await clock.next(), true);
  assert.deepEqual([done.settled, now()], [true, start + 10n * MS]);
});

Deno.test("ties between clocks go by creation", async () => {
  using clock = new FakeClock({ wallTime: 0 });
  const order = [];
  for (let index = 0; index < 6; index++) {
    (index % 2 ? sleepUntil(new Date(5)) : sleep(5)).then(() =>
      order.push(index)
    );
  }
  await clock.advance(5);
  assert.deepEqual(order, [0, 1, 2, 3, 4, 5]);
});

Deno.test("a ticker that rejoins with a tick pending gains none", async () => {
  using clock = new FakeClock({ wallTime: 10n * HOUR });
  using ticker = interval(1000, {
    clock: "realtime",
    align: true,
    stepBack: "rejoin",
  });
  await clock.advance(1500);
  await clock.setWallTime(9n * HOUR);
  assert.equal(ticker.get().value, SECOND);
  const pending = await ticker.wait();
  assert.deepEqual([pending.count, pending.scheduled], [
    1,
    10n * HOUR + SECOND,
  ]);
  await clock.advance(1000);
  const next = ticker.poll();
  assert.deepEqual([next.count, next.scheduled], [2, 9n * HOUR + SECOND]);
});

Deno.test("time waits for ticks that a step back has left pending", async () => {
  using clock = new FakeClock({ wallTime: 1e12 });
  using ticker = interval(10, {
    clock: "realtime",
    align: true,
    missed: "burst",
  });
  await clock.advance(5000);
  let taken = ticker.poll().count;
  await clock.setWallTime(1e12 - 5000);
  (async () => {
    for await (const _ of ticker) taken++;
  })();
  await clock.advance(0);
  assert.equal(taken, 500);
});

Deno.test("a job that does real I/O gets every call, if it is stepped with idle()", async () => {
  const { setTimeout: realWait } = await import("node:timers/promises");
  using clock = new FakeClock();
  const counts = [];
  using job = every(
    { minutes: 1 },
    async ({ count }) => counts.push(await realWait(1, count)),
  );
  for (let minute = 0; minute < 60; minute++) {
    await clock.advance({ minutes: 1 });
    await job.idle();
  }
  assert.deepEqual(counts, Array.from({ length: 60 }, (_, index) => index + 1));
});
