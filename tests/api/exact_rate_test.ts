// Fractional periods and changes of rate, where FakeClock makes every figure exact.

import * as fc from "npm:fast-check@5.0.1";
import { FakeClock } from "../../testing.ts";
import {
  assert,
  every,
  HOUR,
  interval,
  MS,
  now,
  SECOND,
  Timer,
} from "../support/scope.ts";
import { isolatedTest } from "../support/subprocess.ts";

const WEEK = 168n * HOUR;

/** Lets time pass at once, with no turn of the event loop. */
function pass(nanos) {
  using timer = new Timer();
  timer.waitSync({ timeout: nanos });
}

function countAfter(period, nanos) {
  using _clock = new FakeClock();
  using ticker = interval(period);
  pass(nanos);
  return ticker.poll()?.count ?? 0;
}

Deno.test("common rates gain and lose nothing, however they are written", () => {
  for (
    const [period, span, ticks] of [
      [1000 / 60, SECOND, 60],
      [1000 / 60, WEEK, 36_288_000],
      [{ hertz: 60 }, WEEK, 36_288_000],
      [{ seconds: 1 / 60 }, WEEK, 36_288_000],
      [{ microseconds: 1e6 / 60 }, WEEK, 36_288_000],
      [1000 / 48000, HOUR, 172_800_000],
      [1000 / 44100, WEEK, 26_671_680_000],
      [{ hertz: 30000 / 1001 }, 1001n * SECOND, 30_000],
      [1000 / (30000 / 1001), 1001n * HOUR, 108_000_000],
      [30000 / 1001, 30n * SECOND, 1001],
      [{ hertz: 29.97 }, 100n * SECOND, 2997],
      [60_000 / 133.3 / 24, 600n * SECOND, 31_992],
      [0.1 + 0.2, 3n * HOUR, 36_000_000],
      [16.666667, 16_666_667n * SECOND, 1e9],
      [{ hertz: 1e10 }, SECOND, 1e10],
    ]
  ) {
    assert.equal(countAfter(period, span), ticks, Deno.inspect(period));
    assert.ok(countAfter(period, span - 1n) < ticks, Deno.inspect(period));
  }
});

Deno.test("any quotient of modest whole numbers is taken as that fraction", () => {
  const whole = fc.integer({ min: 1, max: 100_000 });
  fc.assert(
    fc.property(whole, whole, (a, b) => {
      assert.equal(countAfter(a / b, BigInt(a) * HOUR), b * 3_600_000);
      assert.equal(countAfter({ hertz: b / a }, BigInt(a) * HOUR), b * 3600);
    }),
    { seed: 3, numRuns: 300 },
  );
});

Deno.test("aligned frames fall on the wall clock's own boundaries", async () => {
  const second = 1_800_000_000n * SECOND;
  using clock = new FakeClock({ wallTime: second - 20n * MS });
  const seen = [];
  every(1000 / 60, ({ scheduled }) => seen.push(scheduled - second), {
    clock: "realtime",
    align: true,
  });
  await clock.advance(55);
  assert.deepEqual(seen, [-16_666_666n, 0n, 16_666_667n, 33_333_334n]);
});

Deno.test("a tempo ramp gives the pulses that its integral says", async () => {
  using clock = new FakeClock();
  let pulses = 0;
  using midi = every({ hertz: 48 }, () => pulses++);
  for (let step = 0; step < 800; step++) {
    midi.setPeriod({ hertz: (120 + 13.3 * step / 800) * 24 / 60 });
    await clock.advance(10);
  }
  assert.equal(pulses, 405);
});

Deno.test("the count is the integral of the rate, under every policy", () => {
  const step = fc.record({
    hertz: fc.constantFrom(1, 3, 7, 60, 441, 1000, 48_000),
    nanos: fc.oneof(
      fc.bigInt(0n, 30n * MS),
      fc.constantFrom(0n, MS, 10n * MS, SECOND),
    ),
    action: fc.constantFrom("set", "set", "set", "pause", "resume", "take"),
  });
  const policy = fc.constantFrom("coalesce", "burst", "delay");
  fc.assert(
    fc.property(
      fc.array(step, { maxLength: 150, size: "max" }),
      policy,
      (steps, missed) => {
        using _clock = new FakeClock();
        using ticker = interval({ hertz: 60 }, { missed });
        let [rate, isPaused, integral, count, last] = [60n, false, 0n, 0, 0n];
        const takeAll = () => {
          for (let tick; (tick = ticker.poll());) {
            assert.equal(tick.count, count += 1 + tick.overrun);
            assert.ok(last <= tick.scheduled && tick.scheduled <= now());
            last = tick.scheduled;
            // That policy gives up the share of a period that a stall has used.
            if (missed === "delay" && tick.overrun > 0) {
              integral -= integral %
                SECOND;
            }
          }
          if (!isPaused) assert.equal(count, Number(integral / SECOND));
        };
        for (let { hertz, nanos, action } of steps) {
          if (missed === "burst" && hertz > 441) hertz = 11;
          pass(nanos);
          if (!isPaused) integral += rate * nanos;
          if (action === "set") {
            ticker.setPeriod({ hertz }), rate = BigInt(hertz);
          } else if (action === "take") takeAll();
          else ticker[action](), isPaused = action === "pause";
          const left = (SECOND - integral % SECOND + rate - 1n) / rate;
          assert.equal(ticker.get().value, left);
        }
        ticker.resume();
        isPaused = false;
        takeAll();
      },
    ),
    { seed: 12, numRuns: 150 },
  );
});

isolatedTest(
  "a million changes of an unread ticker leave its state small",
  async (testing) => {
    using _clock = new (await import(testing)).FakeClock();
    using blocker = new Timer();
    using ticker = interval(1, { missed: "burst" });
    const change = (times) => {
      for (let index = 0; index < times; index++) {
        ticker.setPeriod({ hertz: 1000 + index % 1000 });
        blocker.waitSync({ timeout: 1 });
      }
      globalThis.gc();
      return Deno.memoryUsage().heapUsed;
    };
    const early = change(100_000);
    assert.ok(change(900_000) - early < 1_000_000);
    let count = 0;
    while (ticker.poll() !== null) count++;
    assert.equal(count, 1_499_500);
  },
  {
    args: [import.meta.resolve("../../testing.ts")],
    flags: ["-A", "--v8-flags=--expose-gc"],
  },
);

Deno.test("a ramp can start from rest, and come to rest", async () => {
  using clock = new FakeClock();
  using ticker = interval({ hertz: 0 });
  for (const [hertz, count] of [[0], [10, 10], [0], [20, 30]]) {
    ticker.setPeriod({ hertz });
    await clock.advance({ seconds: 1 });
    assert.equal(ticker.poll()?.count, count);
  }
});
