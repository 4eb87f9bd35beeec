// maxBurst, and bursts that lag.

import * as fc from "npm:fast-check@5.0.1";
import { FakeClock } from "../../testing.ts";
import { testsOn } from "../support/backends.ts";
import {
  assert,
  interval,
  MS,
  now,
  SECOND,
  timeoutSignal,
} from "../support/scope.ts";

const contract = testsOn("kernel", "web", "fake");
const capped = (maxBurst) => ({ missed: "burst", maxBurst });

for (
  const options of [{}, { clock: "realtime" }, {
    clock: "realtime",
    align: true,
  }]
) {
  Deno.test(`a stall to 105 ms gives 8, 9 and 10 with ${Deno.inspect(options)}`, async () => {
    using clock = new FakeClock({ wallTime: 1e12 });
    using ticker = interval(10, { ...capped(3), ...options });
    await clock.stall(105);
    const ticks = [ticker.poll(), await ticker.wait(), ticker.waitSync()];
    assert.deepEqual(
      ticks.map(({ count, overrun, lateness }) => [count, overrun, lateness]),
      [[8, 7, 95n * MS], [9, 0, 15n * MS], [10, 0, 5n * MS]],
    );
    assert.equal(ticker.poll(), null);
  });
}

contract(
  "maxBurst keeps the newest ticks, and counts the rest",
  async (time) => {
    using ticker = time.interval(10, capped(3));
    await time.stall(105n * MS);
    const ticks = [ticker.poll(), ticker.poll(), ticker.poll()];
    const first = ticks[0].scheduled - BigInt(ticks[0].count - 1) * 10n * MS;
    assert.ok(ticks[0].overrun >= 7);
    let count = 0;
    for (const tick of ticks) {
      assert.equal(tick.count, count += 1 + tick.overrun);
      assert.equal(tick.scheduled, first + BigInt(count - 1) * 10n * MS);
      // A real stall may run over, so go by the tick's own reading of the clock.
      const left = (tick.observed - tick.scheduled) / (10n * MS);
      assert.ok(tick.overrun > 0 ? left === 2n : left <= 2n);
    }
  },
);

contract("every() caps its burst too", async (time) => {
  const { promise, resolve } = Promise.withResolvers();
  using _job = time.every(10, resolve, capped(3));
  await time.stall(105n * MS);
  const { overrun, scheduled, observed } = await time.reach(promise);
  assert.ok(overrun >= 7);
  assert.equal((observed - scheduled) / (10n * MS), 2n);
});

contract("wait() is a token bucket, first come first served", async (time) => {
  using bucket = time.interval(2, capped(4));
  await time.idle(30n * MS);
  const [order, start] = [[], time.now()];
  const leaver = new AbortController();
  const waits = Array.from({ length: 20 }, async (_, caller) => {
    const signal = caller === 9 ? leaver.signal : null;
    const tick = await bucket.wait({ signal }).catch(() => null);
    if (tick === null) return;
    order.push(caller);
    assert.ok(order.length <= 5n + (time.now() - start) / (2n * MS));
  });
  leaver.abort();
  await time.reach(Promise.all(waits));
  assert.deepEqual(order, [...waits.keys()].filter((caller) => caller !== 9));
});

contract("maxBurst is a whole number from 1, and needs a burst", (time) => {
  for (const missed of [undefined, "coalesce", "delay"]) {
    const options = { missed, maxBurst: 3 };
    const error = { name: "TypeError", message: /needs missed: "burst"/ };
    assert.throws(() => time.interval(10, options), error);
    assert.throws(() => time.every(10, () => {}, options), error);
  }
  for (const bad of [0, -1, 1.5, NaN, Infinity, "3", null]) {
    assert.throws(() => time.interval(10, capped(bad)), /maxBurst/);
  }
});

Deno.test("no window holds more than its rate allows, plus maxBurst", async () => {
  const between = (min, max) => fc.integer({ min, max });
  const step = fc.oneof(
    fc.tuple(fc.constantFrom("advance", "stall"), between(0, 150)),
    fc.tuple(fc.constantFrom("wait", "poll"), between(1, 12)),
    fc.tuple(fc.constant("setPeriod"), between(2, 40)),
    fc.tuple(fc.constant("setWallTime"), between(-200, 200)),
    fc.tuple(fc.constantFrom("pause", "resume", "rejoin")),
  );
  const placement = fc.constantFrom(
    {},
    { clock: "realtime" },
    { clock: "realtime", align: true },
    { clock: "realtime", align: true, stepBack: "rejoin" },
  );
  const check = async (maxBurst, options, steps) => {
    using clock = new FakeClock({ wallTime: 1e12 });
    using ticker = interval(10, { ...capped(maxBurst), ...options });
    // `earned` is the integral of the rate, in ticks.
    let [period, earned, readAt, count] = [10, 0, now(), 0];
    const earn = () => {
      if (!ticker.paused) earned += Number(now() - readAt) / 1e6 / period;
      readAt = now();
      return earned;
    };
    const takes = [];
    const note = (tick) => tick && takes.push({ tick, earned: earn() });
    const actions = {
      advance: (length) => clock.advance(length),
      stall: (length) => clock.stall(length),
      wait(callers) {
        while (callers--) ticker.wait().then(note, () => {});
      },
      poll(times) {
        while (times--) note(ticker.poll());
      },
      setPeriod: (length) => ticker.setPeriod(period = length),
      pause: () => ticker.pause(),
      resume: () => ticker.resume(),
      rejoin() {
        // The grid's next point may be nearer than the time that was left.
        if (ticker.paused) earned += 1;
        ticker.resume({ rejoin: true });
      },
      setWallTime(change) {
        // Only a grid that is tied to the date sees a step.
        if (options.align && change > 0) earned += change / period;
        if (options.stepBack && change < 0) earned += 1;
        return clock.setWallTime(now("realtime") + BigInt(change) * MS);
      },
    };
    for (const [name, argument] of steps) {
      await actions[name](argument);
      await clock.advance(0);
      earn();
    }
    takes.forEach(({ tick, earned }, last) => {
      assert.equal(tick.count, count += 1 + tick.overrun);
      for (let first = 0; first <= last; first++) {
        const allowed = Math.ceil(earned - takes[first].earned - 1e-9);
        assert.ok(last - first + 1 <= allowed + maxBurst);
      }
    });
  };
  await fc.assert(
    fc.asyncProperty(
      between(1, 5),
      placement,
      fc.array(step, { maxLength: 30, size: "max" }),
      check,
    ),
    { seed: 1, numRuns: 300 },
  );
});

for (const align of [false, true]) {
  Deno.test(`a burst that lags on the wall clock does not drift, ${align ? "" : "un"}aligned`, async () => {
    using clock = new FakeClock({ wallTime: 1e12 });
    const start = now("realtime");
    using ticker = interval({ hertz: 60 }, {
      missed: "burst",
      clock: "realtime",
      align,
    });
    for (let count = 1n; count <= 1000n; count++) {
      await clock.advance(40);
      const tick = ticker.poll();
      assert.deepEqual(
        [BigInt(tick.count), tick.scheduled],
        [count, start + (count * SECOND + 59n) / 60n],
      );
    }
  });
}

for (const isCatchingUp of [false, true]) {
  contract(
    `stored tokens go to waiting callers before their deadlines${
      isCatchingUp ? ", beside a loop that is catching up" : ""
    }`,
    async (time) => {
      using limiter = time.interval(1, capped(50));
      await time.idle(60n * MS);
      using _behind = isCatchingUp
        ? time.every(1, () => {}, { missed: "burst" })
        : null;
      if (isCatchingUp) await time.reach(time.sleep(0));
      const waits = Promise.allSettled(Array.from(
        { length: 10 },
        () => limiter.wait({ signal: time.timeoutSignal(100) }),
      ));
      await time.stall(150n * MS);
      const outcomes = (await time.reach(waits)).map(({ status }) => status);
      assert.deepEqual(outcomes, Array(10).fill("fulfilled"));
    },
  );
}

contract("callers who keep a limiter behind starve no sleep", async (time) => {
  using limiter = time.interval(1n, { missed: "burst" });
  await time.idle(5n * MS);
  let [tokens, hasSlept] = [0, false];
  const callers = [1, 2, 3].map(async () => {
    for (; !hasSlept; tokens++) await limiter.wait();
  });
  await time.reach(time.sleep(0).then(() => hasSlept = true));
  await time.reach(Promise.all(callers));
  assert.ok(tokens < 20, `the sleep waited for ${tokens} tokens`);
});

Deno.test("after a stall, only the tokens that beat a deadline are handed out", async () => {
  using clock = new FakeClock();
  using limiter = interval(10, capped(50));
  await clock.advance(20);
  const waits = Promise.allSettled(Array.from(
    { length: 10 },
    () => limiter.wait({ signal: timeoutSignal(55) }),
  ));
  await clock.stall(1000);
  const admitted = (await waits).filter(({ value }) => value !== undefined);
  assert.equal(admitted.length, 2 + 5);
});
