// interval() and every(), on every backend. exact_rate_test.ts has the arithmetic.

import { AsyncLocalStorage } from "node:async_hooks";
import { testsOn } from "../support/backends.ts";
import {
  assert,
  assertBetween,
  follow,
  gridCheck,
  HOUR,
  MS,
  SECOND,
  track,
} from "../support/scope.ts";
import { catchUncaught } from "../support/uncaught.ts";

const contract = testsOn("kernel", "web", "fake");

const take = async (time, ticker) => (await time.reach(ticker.next())).value;

contract(
  "interval starts at the call, coalesces, and closes with its loop",
  async (time) => {
    const before = time.now();
    const ticker = time.interval(1);
    const after = time.now();
    await time.stall(10n * MS);
    const tick = await time.reach(follow(ticker, MS, 1));
    assert.ok(tick.overrun >= 9);
    assertBetween(before, tick.scheduled - BigInt(tick.count) * MS, after);
    assert.equal((await ticker.next()).done, true);
    assert.throws(() => ticker.reset(), { code: "EINVAL" });
  },
);

contract('interval "burst" delivers every missed tick', async (time) => {
  using ticker = time.interval(1, { missed: "burst" });
  const first = await take(time, ticker);
  await time.stall(10n * MS);
  for (let count = 2; count <= 15; count++) {
    const { observed, ...tick } = await take(time, ticker);
    const scheduled = first.scheduled + BigInt(count - 1) * MS;
    const lateness = observed - scheduled;
    assert.deepEqual(tick, { overrun: 0, count, scheduled, lateness });
    assert.ok(scheduled <= observed);
  }
});

contract(
  'interval "delay" starts the grid again from the late tick',
  async (time) => {
    using ticker = time.interval(2, { missed: "delay" });
    await time.stall(11n * MS);
    const late = await take(time, ticker);
    assert.ok(late.overrun >= 4);
    gridCheck(
      2n * MS,
      late.observed - BigInt(late.count - 1) * 2n * MS,
      late.count,
    )(
      await take(time, ticker),
    );
  },
);

contract(
  "with start and immediate, tick 1 is the point just past, or start",
  async (time) => {
    const period = 10n * 60_000n * MS;
    for (
      const [ahead, periods] of [[0n, 0n], [-period * 5n / 2n, 2n], [
        20n * MS,
        0n,
      ]]
    ) {
      const start = time.now("realtime") + ahead;
      const options = { start, clock: "realtime", immediate: true };
      using ticker = time.interval(period, options);
      const tick = ahead > 0n ? await time.reach(ticker.wait()) : ticker.poll();
      assert.deepEqual([tick.count, tick.scheduled], [
        1,
        start + periods * period,
      ]);
      assert.ok(time.now("realtime") >= tick.scheduled);
      assert.equal(ticker.poll(), null);
    }
  },
);

contract("interval with immediate ticks at once", async (time) => {
  for (const align of [false, true]) {
    using ticker = time.interval(HOUR, {
      clock: "monotonic",
      immediate: true,
      align,
    });
    const { value } = await ticker.next();
    assert.equal(value.count, 1 + value.overrun);
    if (align) assert.equal(value.scheduled % HOUR, 0n);
  }
});

for (const missed of ["coalesce", "burst", "delay"]) {
  contract(
    `an aligned "${missed}" interval stays on whole multiples`,
    async (time) => {
      const before = time.now("realtime");
      using ticker = time.interval(3, {
        clock: "realtime",
        align: true,
        missed,
      });
      for (let round = 0; round < 3; round++) {
        const { scheduled } = await take(time, ticker);
        assert.ok(scheduled > before);
        assert.equal(scheduled % (3n * MS), 0n);
        await time.stall(7n * MS);
      }
    },
  );
}

contract("reset starts the grid again, under a pending step", async (time) => {
  using ticker = time.interval(HOUR);
  const pending = ticker.next();
  const before = time.now();
  ticker.reset(2);
  const check = gridCheck(2n * MS);
  assert.ok(
    check((await time.reach(pending)).value).scheduled >= before + 2n * MS,
  );
  assert.throws(() => ticker.reset(0), RangeError);
  check(await take(time, ticker));
  const again = time.now();
  ticker.reset();
  assert.ok(
    gridCheck(2n * MS)(await take(time, ticker)).scheduled >= again + 2n * MS,
  );
});

for (const missed of ["coalesce", "burst", "delay"]) {
  contract(
    `a fractional "${missed}" period is rounded once for each tick`,
    async (time) => {
      const start = time.now() + 20n * MS;
      using ticker = time.interval({ hertz: 300 }, { start, missed });
      let tick;
      do {
        tick = await take(time, ticker);
        if (missed === "delay" && tick.overrun > 0) break;
        // The start may already have been past, which skips whole periods.
        const index = ((tick.scheduled - start) * 300n) / SECOND;
        assert.equal(tick.scheduled, start + (index * SECOND + 299n) / 300n);
        assert.ok(
          tick.scheduled <= tick.observed && tick.observed <= time.now(),
        );
      } while (tick.count < 8);
    },
  );

  contract(
    `"${missed}" ticks that are due outlast changes of rate and a pause`,
    async (time) => {
      using ticker = time.interval(1, { missed });
      await time.stall(5n * MS);
      ticker.setPeriod(HOUR * 1000n);
      ticker.pause();
      ticker.pause();
      assert.equal(ticker.poll(), null);
      assert.throws(() => ticker.waitSync(), { code: "EDEADLK" });
      const frozen = ticker.get();
      await time.idle(2n * MS);
      assert.deepEqual(ticker.get(), frozen);
      ticker.resume();
      ticker.resume();
      let count = 0;
      for (let tick; (tick = ticker.poll());) {
        assert.equal(tick.count, count += 1 + tick.overrun);
      }
      assert.ok(count >= 5);
      if (missed !== "delay") assert.ok(ticker.get().value <= frozen.value);
    },
  );
}

contract(
  "while the rate is changed, the count follows its integral",
  async (time) => {
    // Each change happens somewhere between two readings, which bounds the integral.
    const rates = [500, 2000, 125, 1000, 4000, 250];
    let before = time.now();
    using ticker = time.interval({ hertz: rates[0] });
    let [after, low, high, count] = [time.now(), 0, 0, 0];
    const counting = (async () => {
      for await (const tick of ticker) {
        assert.equal(
          tick.count,
          count += 1 + tick.overrun,
        );
      }
    })();
    for (let round = 0; round < 30; round++) {
      await time.idle(MS);
      const from = time.now();
      if (round === 29) ticker.pause();
      else ticker.setPeriod({ hertz: rates[(round + 1) % rates.length] });
      const to = time.now();
      low += rates[round % rates.length] * Number(from - after) / 1e9;
      high += rates[round % rates.length] * Number(to - before) / 1e9;
      [before, after] = [from, to];
    }
    ticker.setPeriod(Infinity);
    ticker.resume();
    await time.idle(MS);
    await time.reach(time.sleep(0));
    ticker.close();
    await counting;
    assertBetween(Math.floor(low - 1e-6), count, high + 1e-6);
  },
);

contract("a wait goes on across a pause", async (time) => {
  using ticker = time.interval(2);
  ticker.pause();
  const waiting = ticker.wait();
  const state = track(waiting);
  await time.idle(5n * MS);
  ticker.reset();
  await time.idle(5n * MS);
  assert.equal(state.settled, false);
  const before = time.now();
  ticker.resume();
  assert.ok((await time.reach(waiting)).scheduled >= before + 2n * MS);
});

contract("start and offset place the grid", async (time) => {
  const before = time.now();
  using past = time.interval(3, { start: before - HOUR - MS });
  const tick = await take(time, past);
  assert.equal((tick.scheduled - before + MS) % (3n * MS), 0n);
  assert.ok(tick.scheduled - BigInt(tick.overrun) * 3n * MS >= before);

  const date = Number(time.now("realtime") / MS) + 60_000;
  using dated = time.interval(1, { start: date });
  assertBetween(30n * SECOND, dated.get().value, 60n * SECOND);
  dated.reset(2, { start: new Date(1e12 + 1) });
  assert.equal((await take(time, dated)).scheduled % (2n * MS), MS);

  using shifted = time.interval(4, {
    clock: "realtime",
    align: true,
    offset: 5,
  });
  for (let round = 0; round < 2; round++, shifted.reset()) {
    assert.equal((await take(time, shifted)).scheduled % (4n * MS), MS);
  }
});

contract(
  "a select loop that withdraws its waits loses no tick",
  async (time) => {
    using ticker = time.interval(2, { missed: "burst" });
    for (let count = 0; count < 10;) {
      const lost = new AbortController();
      const tick = ticker.wait({ signal: lost.signal }).catch(() => null);
      await time.reach(
        Promise.race([tick, time.sleep(0.7, { signal: lost.signal })]),
      );
      lost.abort();
      if (await tick) assert.equal((await tick).count, ++count);
    }
  },
);

contract("a ticker blocks, polls and closes as a Timer does", async (time) => {
  const ticker = time.interval(1);
  const check = gridCheck(MS);
  check(ticker.waitSync());
  await time.stall(MS);
  check(ticker.poll());
  ticker.reset(HOUR);
  assert.equal(ticker.waitSync({ timeout: 1 }), null);
  const waiting = ticker.wait({ signal: null });
  assert.equal(ticker.closed, false);
  ticker.close();
  ticker.unref();
  assert.equal(ticker.closed, true);
  await assert.rejects(waiting, { code: "ECANCELED" });
  for (const name of ["get", "poll", "pause", "resume", "waitSync"]) {
    assert.throws(() => ticker[name](), { code: "EINVAL" });
  }
  assert.throws(() => ticker.setPeriod(1), { code: "EINVAL" });
});

contract(
  "every never overlaps itself, and keeps its caller's context",
  async (time) => {
    const [storage, check] = [new AsyncLocalStorage(), gridCheck(MS)];
    const { promise, resolve } = Promise.withResolvers();
    const log = [];
    const body = async (tick) => {
      log.push(storage.getStore());
      check(tick);
      await time.sleep(3);
      if (log.push("end") === 6) resolve(control.close());
    };
    const control = storage.run("mine", () => time.every(1, body));
    await time.reach(promise);
    await time.idle(3n * MS);
    assert.deepEqual(log, ["mine", "end", "mine", "end", "mine", "end"]);
  },
);

contract(
  "every reports errors and goes on, and an abort ends it quietly",
  async (time) => {
    using uncaught = catchUncaught();
    const [{ errors }, stop] = [uncaught, new AbortController()];
    const { promise, resolve } = Promise.withResolvers();
    const control = time.every(1, ({ count }) => {
      if (count === 1) throw "thrown";
      if (count === 2) return Promise.reject("rejected");
      resolve(count);
      stop.abort();
      if (count > 3) errors.push("called after the abort");
    }, { missed: "burst", signal: stop.signal });
    await time.stall(6n * MS);
    assert.equal(await time.reach(promise), 3);
    const late = time.every(1, () => errors.push("called"), {
      signal: stop.signal,
      immediate: true,
    });
    await time.idle(3n * MS);
    assert.deepEqual([errors, control.closed, late.closed], [
      ["thrown", "rejected"],
      true,
      true,
    ]);
  },
);
