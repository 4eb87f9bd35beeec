import { FakeClock } from "../../testing.ts";
import { NO_KERNEL, testsOn } from "../support/backends.ts";
import {
  assert,
  HOUR,
  interval,
  Itimer,
  MS,
  now,
  SECOND,
  Timer,
} from "../support/scope.ts";
import { isolatedTest } from "../support/subprocess.ts";

const contract = testsOn("kernel", "web", "fake");

function armed(timer, options) {
  const value = options?.absolute ? now("realtime") + 10n * MS : 10;
  timer.set({ value, interval: 10 }, options);
  return timer;
}

for (
  const [name, open] of Object.entries({
    "a Timer": () => armed(new Timer()),
    "a relative realtime Timer": () => armed(new Timer({ clock: "realtime" })),
    "an absolute realtime Timer": () =>
      armed(new Timer({ clock: "realtime" }), { absolute: true }),
    "an Itimer": () => armed(new Itimer("real")),
    "a ticker": () => interval(10),
    "a realtime ticker": () => interval(10, { clock: "realtime" }),
    'a "burst" ticker': () => interval(10, { missed: "burst" }),
    'a "delay" ticker': () => interval(10, { missed: "delay" }),
  })
) {
  Deno.test(`a stall of 5 s shows whole on ${name}`, async () => {
    using clock = new FakeClock();
    using source = open();
    assert.equal(source.waitSync().lateness, 0n);
    const next = source.wait();
    await clock.stall(5013);
    assert.equal((await next).lateness, 5003n * MS);
  });
}

contract("every copy of a tick has its lateness", async (time) => {
  using ticker = time.interval(1);
  const tick = await time.reach(ticker.wait());
  const logged = JSON.stringify(
    tick,
    (_, value) => typeof value === "bigint" ? `${value}` : value,
  );
  for (const copy of [{ ...tick }, structuredClone(tick), JSON.parse(logged)]) {
    assert.equal(BigInt(copy.lateness), tick.lateness);
  }
});

contract(
  "lateness counts from the oldest deadline",
  async (time) => {
    for (const clock of ["monotonic", "realtime"]) {
      using ticker = time.interval(1, { clock });
      await time.stall(10n * MS);
      for (let round = 0; round < 20; round++) {
        const tick = await time.reach(ticker.wait());
        const { observed, scheduled, overrun, lateness } = tick;
        assert.equal(lateness, observed - scheduled + BigInt(overrun) * MS);
      }
    }
  },
);

isolatedTest("the kernel's timers give it too, spinning or not", async () => {
  for (
    const timer of [new Timer(), new Timer({ spin: 0.1 }), new Itimer("real")]
  ) {
    timer.set({ value: 1, interval: 1 });
    for (let round = 0; round < 50; round++) {
      const { observed, scheduled, overrun, lateness } = await timer.wait();
      assert.equal(lateness, observed - scheduled + BigInt(overrun) * MS);
    }
    timer.close();
  }
}, { skip: NO_KERNEL });

Deno.test("a step is no lateness to a relative timer, and a step back never makes it negative", async () => {
  for (const [step, late] of [[-HOUR, 0n], [HOUR, HOUR + 4990n * MS]]) {
    using clock = new FakeClock();
    using relative = armed(new Timer({ clock: "realtime" }));
    using absolute = armed(new Timer({ clock: "realtime" }), {
      absolute: true,
    });
    await clock.stall(5n * SECOND);
    await clock.setWallTime(now("realtime") + step);
    assert.equal(relative.poll().lateness, 4990n * MS);
    assert.equal(absolute.poll().lateness, late);
  }
});

for (const options of [{}, { clock: "realtime" }, { missed: "burst" }]) {
  for (const rejoin of [false, true]) {
    Deno.test(`pauses are no lateness, with ${JSON.stringify({ ...options, rejoin })}`, async () => {
      using clock = new FakeClock();
      using ticker = interval({ minutes: 1 }, options);
      const start = now(options.clock);
      await clock.advance({ seconds: 70 });
      for (const running of [3, 4]) {
        ticker.pause();
        await clock.advance({ hours: 1 });
        ticker.resume({ rejoin });
        await clock.advance({ seconds: running });
      }
      const { count, scheduled, lateness } = ticker.poll();
      assert.deepEqual(
        [count, scheduled - start, lateness],
        [1, 60n * SECOND, 17n * SECOND],
      );
      assert.equal(ticker.waitSync().lateness, 0n);
    });
  }
}

Deno.test("a tick that falls due after a pause is not excused by it", async () => {
  using clock = new FakeClock();
  using ticker = interval(100, { missed: "burst" });
  await clock.advance(110);
  ticker.pause();
  await clock.advance(20);
  ticker.resume({ rejoin: true });
  await clock.advance(100);
  ticker.pause();
  ticker.resume();
  assert.deepEqual(
    [ticker.poll().lateness, ticker.poll().lateness],
    [110n * MS, 30n * MS],
  );
});

contract("time before a ticker was made is not lateness", async (time) => {
  const start = time.now("realtime") - HOUR / 2n;
  for (const placement of [{ align: true }, { start }]) {
    const before = time.now("realtime");
    const options = { ...placement, clock: "realtime", immediate: true };
    using ticker = time.interval(HOUR, options);
    const made = time.now("realtime");
    await time.stall(5n * MS);
    const { lateness, observed, scheduled } = await ticker.wait();
    assert.ok(observed - made <= lateness && lateness <= observed - before);
    assert.equal((scheduled - (placement.start ?? 0n)) % HOUR, 0n);
  }
});
