// resume({ rejoin }) and `paused`.

import { FakeClock } from "../../testing.ts";
import { testsOn } from "../support/backends.ts";
import { assert, HOUR, interval, MS, now, SECOND } from "../support/scope.ts";

const contract = testsOn("kernel", "web", "fake");
const ALIGNED = { clock: "realtime", align: true };

for (
  const [options, second] of [
    [undefined, 257n],
    [{ rejoin: false }, 257n],
    [{ rejoin: true }, 240n],
  ]
) {
  Deno.test(`paused for 137 s, resume(${JSON.stringify(options) ?? ""}) ticks at second ${second % 60n}`, async () => {
    using clock = new FakeClock({ wallTime: 0 });
    using ticker = interval({ minutes: 1 }, ALIGNED);
    assert.equal(ticker.waitSync().count, 1);
    await clock.advance({ seconds: 10 });
    ticker.pause();
    await clock.advance({ seconds: 137 });
    ticker.resume(options);
    for (const [count, due] of [[2, second], [3, second + 60n]]) {
      const scheduled = due * SECOND;
      assert.deepEqual(ticker.waitSync(), {
        count,
        overrun: 0,
        scheduled,
        observed: scheduled,
        lateness: 0n,
      });
    }
  });
}

Deno.test("rejoining after a step back obeys stepBack", async () => {
  for (const [stepBack, wait] of [["wait", 3660n], ["rejoin", 60n]]) {
    using clock = new FakeClock({ wallTime: 10n * HOUR });
    using ticker = interval({ minutes: 1 }, { ...ALIGNED, stepBack });
    ticker.pause();
    await clock.setWallTime(now("realtime") - HOUR);
    ticker.resume({ rejoin: true });
    assert.equal(ticker.get().value, wait * SECOND);
  }
});

contract(
  "rejoining keeps the multiples, and does not count the pause",
  async (time) => {
    using ticker = time.interval(5, {
      clock: "monotonic",
      align: true,
      missed: "burst",
    });
    ticker.pause();
    const pausedAt = time.now();
    await time.idle(23n * MS);
    const resumedAt = time.now();
    ticker.resume({ rejoin: true });
    for (let count = 1;; count++) {
      const tick = await time.reach(ticker.wait());
      assert.deepEqual([tick.count, tick.scheduled % (5n * MS)], [count, 0n]);
      // A slow start may leave ticks from before the pause.
      if (tick.scheduled > pausedAt) {
        return assert.ok(
          tick.scheduled > resumedAt,
        );
      }
    }
  },
);

contract("paused is true from pause() to resume() or close()", (time) => {
  for (const ticker of [time.interval(HOUR), time.every(HOUR, () => {})]) {
    assert.equal(ticker.paused, false);
    for (
      const [method, argument, paused] of [
        ["resume", { rejoin: true }, false],
        ["pause", undefined, true],
        ["reset", undefined, true],
        ["setPeriod", 2n * HOUR, true],
        ["resume", new Event("online"), false],
        ["pause", undefined, true],
        ["close", undefined, false],
      ]
    ) {
      ticker[method](argument);
      assert.equal(ticker.paused, paused, method);
    }
  }
});

contract("a resume() that is refused leaves it paused", (time) => {
  using ticker = time.interval(HOUR);
  ticker.pause();
  for (const bad of [true, { rejoin: 1 }, { align: true }]) {
    assert.throws(() => ticker.resume(bad), TypeError);
  }
  assert.equal(ticker.paused, true);
});

Deno.test("resume() reads rejoin from an instance of a class", async () => {
  class Options {
    get rejoin() {
      return true;
    }
  }
  using clock = new FakeClock();
  using ticker = interval(100);
  ticker.pause();
  await clock.advance(130);
  ticker.resume(new Options());
  assert.equal(ticker.get().value, 70n * MS);
});

for (const isPaused of [false, true]) {
  for (
    const [step, left] of [[150n, 86_400_050n], [86_399_999n, 172_799_899n], [
      86_400_000n,
      86_399_900n,
    ], [86_400_150n, 50n]]
  ) {
    Deno.test(`just after a daily tick, a step back of ${step} ms leaves ${left} ms${isPaused ? ", in a pause" : ""}`, async () => {
      using clock = new FakeClock({ wallTime: 240n * HOUR - SECOND });
      using ticker = interval({ days: 1 }, { ...ALIGNED, stepBack: "rejoin" });
      await clock.advance(1100);
      assert.equal(ticker.poll().scheduled, 240n * HOUR);
      if (isPaused) ticker.pause();
      await clock.setWallTime(now("realtime") - step * MS);
      ticker.resume({ rejoin: true });
      assert.equal(ticker.get().value, left * MS);
    });
  }
}
