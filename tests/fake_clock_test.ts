// What only the fake can do. contract_test.ts holds what it shares with the kernel.

import { FakeClock } from "../testing.ts";
import {
  assert,
  HOUR,
  interval,
  Itimer,
  MS,
  now,
  processCpuClock,
  SECOND,
  sleep,
  sleepUntil,
  Timer,
  track,
} from "./support/scope.ts";
import { program } from "./support/subprocess.ts";

Deno.test("it needs no permission, and works on any OS", async () => {
  const output = await program(async (testing) => {
    const { FakeClock } = await import(testing);
    Object.defineProperty(Deno, "build", {
      value: { ...Deno.build, os: "windows" },
    });
    using clock = new FakeClock();
    const sleeping = sleep({ days: 400 });
    await clock.next();
    await sleeping;
    console.log("awake");
  }, {
    args: [import.meta.resolve("../testing.ts")],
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
  assert.ok(now("realtime") > HOUR);
});

Deno.test("a spent timer on a watched CPU clock leaves nothing to run to", async () => {
  using clock = new FakeClock();
  using timer = new Timer({ clock: processCpuClock(1) });
  timer.set({ value: 1 });
  Array.fromAsync(timer);
  assert.deepEqual([await clock.next(), await clock.next()], [true, false]);
});
