// The rules that hold for the kernel and for FakeClock alike.

import { FakeClock } from "../testing.ts";
import {
  assert,
  assertBetween,
  busy,
  delay,
  DISARMED,
  follow,
  gridCheck,
  HOUR,
  interval,
  MS,
  now,
  sleep,
  sleepUntil,
  timeoutSignal,
  Timer,
  track,
  US,
} from "./support/scope.ts";

/** `stall` keeps the program from reacting, `idle` does not, and `reach` awaits. */
const BACKENDS = {
  kernel: () => ({
    stall: (nanos) => busy(nanos),
    idle: (nanos) => delay(Number(nanos / MS) + 1),
    reach: (promise) => promise,
    [Symbol.dispose]() {},
  }),
  fake() {
    const clock = new FakeClock();
    return {
      stall: (nanos) => clock.stall(nanos),
      idle: (nanos) => clock.advance(nanos),
      async reach(promise) {
        const state = track(promise);
        await clock.advance(0);
        while (!state.settled) {
          assert.ok(await clock.next(), "nothing is armed");
        }
        return promise;
      },
      [Symbol.dispose]() {
        clock[Symbol.dispose]();
        assert.equal(clock.openTimers, 0);
      },
    };
  },
};

function contract(name, body) {
  for (const [backend, open] of Object.entries(BACKENDS)) {
    Deno.test(`${backend}: ${name}`, async () => {
      using time = open();
      await body(time);
    });
  }
}

const is = (expected) => (reason) => reason === expected;

for (const clock of ["monotonic", "realtime", "boottime", "tai"]) {
  contract(
    `a periodic ${clock} timer keeps its grid and is never early`,
    async (time) => {
      using timer = new Timer({ clock });
      const before = now(clock);
      timer.set({
        value: { milliseconds: 1 },
        interval: { microseconds: 250 },
      });
      const after = now(clock);
      const last = await time.reach(follow(timer, 250n * US, 20));
      const first = last.scheduled - BigInt(last.count - 1) * 250n * US;
      assertBetween(before + MS, first, after + MS);
      assert.ok(last.observed <= now(clock));
    },
  );
}

contract(
  "a 50 ms stall gives one expiration, and the grid does not move",
  async (time) => {
    using timer = new Timer();
    timer.set({ value: 1, interval: 1 });
    const check = gridCheck(MS);
    check(await time.reach(timer.wait()));
    await time.stall(50n * MS);
    const late = check(await time.reach(timer.wait()));
    assert.ok(late.overrun >= 49);
    assert.equal(timer.overrun, late.overrun);
    check(await time.reach(timer.wait()));
  },
);

contract(
  "figures are as of the take, even for a wait that began earlier",
  async (time) => {
    using timer = new Timer();
    timer.set({ value: 1, interval: 1 });
    const waiting = timer.wait();
    await time.stall(10n * MS);
    assert.ok(gridCheck(MS)(await waiting).count >= 10);
  },
);

contract("poll takes a pending expiration once", async (time) => {
  using timer = new Timer();
  assert.equal(timer.poll(), null);
  timer.set({ value: HOUR });
  assert.equal(timer.poll(), null);
  timer.set({ value: 1 });
  await time.stall(MS);
  assert.equal(timer.poll().count, 1);
  assert.equal(timer.poll(), null);
});

contract("waiters are served in order, one expiration each", async (time) => {
  using timer = new Timer();
  const loop = timer[Symbol.asyncIterator]();
  const waits = [
    timer.wait(),
    loop.next().then(({ value }) => value),
    timer.wait(),
  ];
  timer.set({ value: 1n, interval: 1 });
  assert.equal(timer.poll(), null);
  (await time.reach(Promise.all(waits))).forEach(gridCheck(MS));
});

contract("a wait carries on across disarming and re-arming", async (time) => {
  using timer = new Timer();
  timer.set({ value: 1 });
  const waiting = timer.wait();
  const state = track(waiting);
  timer.disarm();
  await time.idle(5n * MS);
  assert.equal(state.settled, false);
  const before = now();
  timer.set({ value: 2 });
  assert.ok((await time.reach(waiting)).scheduled >= before + 2n * MS);
});

for (
  const [how, reset] of Object.entries({
    set: (timer) => timer.set({ value: HOUR }),
    disarm: (timer) => timer.disarm(),
    close: (timer) => timer.close(),
  })
) {
  contract(
    `nothing stale follows ${how}() from another timer's reaction`,
    async (time) => {
      using a = new Timer();
      using b = new Timer();
      let deliveries = 0;
      const race = (mine, other) =>
        mine.wait().then(async () => {
          for (let hop = 0; hop < 20; hop++) await null;
          deliveries++;
          reset(other);
        });
      a.set({ value: 1 });
      b.set({ value: 1 });
      const winner = Promise.any([race(a, b), race(b, a)]);
      await time.stall(3n * MS);
      await winner;
      await time.idle(3n * MS);
      assert.equal(deliveries, 1);
    },
  );
}

contract(
  "break leaves the timer open, and close ends the loop",
  async (time) => {
    using timer = new Timer();
    timer.set({ value: 1, interval: 1 });
    await time.reach(follow(timer, MS, 2));
    assert.equal(timer.closed, false);
    timer.disarm();
    const rest = Array.fromAsync(timer);
    await time.idle(MS);
    timer.close();
    assert.deepEqual(await rest, []);
    assert.deepEqual(await Array.fromAsync(timer), []);
  },
);

contract("an abandoned loop swallows no expiration", async (time) => {
  using timer = new Timer();
  const loop = timer[Symbol.asyncIterator]();
  const step = loop.next();
  await loop.return();
  assert.equal((await step).done, true);
  timer.set({ value: 1 });
  assert.equal((await loop.next()).done, true);
  assert.equal((await time.reach(timer.wait())).count, 1);
});

contract(
  "close rejects waits with ECANCELED, and is harmless twice",
  async () => {
    const timer = new Timer();
    const waiting = timer.wait();
    timer.close();
    timer[Symbol.dispose]();
    timer.unref();
    timer.ref();
    assert.equal(timer.closed, true);
    await assert.rejects(waiting, { name: "TimerError", code: "ECANCELED" });
  },
);

contract(
  "a wait's signal cancels that wait alone and loses nothing",
  async (time) => {
    using timer = new Timer();
    const controller = new AbortController();
    const cancelled = timer.wait({ signal: controller.signal });
    const kept = timer.wait();
    timer.set({ value: 1n });
    controller.abort("stop");
    await assert.rejects(cancelled, is("stop"));
    await assert.rejects(timer.wait({ signal: controller.signal }), is("stop"));
    assert.equal((await time.reach(kept)).count, 1);
  },
);

contract(
  "the timer's signal closes it, and waits reject with the reason",
  async () => {
    const controller = new AbortController();
    const timer = new Timer({ signal: controller.signal });
    const pending = [timer.wait(), Array.fromAsync(timer)];
    controller.signal.dispatchEvent(new Event("abort"));
    assert.equal(timer.closed, false);
    controller.abort("stop");
    assert.equal(timer.closed, true);
    pending.push(timer.wait(), Array.fromAsync(timer));
    await Promise.all(pending.map((each) => assert.rejects(each, is("stop"))));
    assert.throws(() => timer.waitSync(), is("stop"));
    assert.throws(() => timer.get(), { code: "EINVAL" });
    assert.throws(() => new Timer({ signal: controller.signal }), is("stop"));
  },
);

contract(
  "an unref'd timer delivers while something else runs",
  async (time) => {
    using keeper = new Timer();
    keeper.set({ value: HOUR });
    track(keeper.wait());
    using timer = new Timer({ persistent: false });
    timer.set({ value: 1 });
    assert.equal((await time.reach(timer.wait())).count, 1);
  },
);

contract("counts stop at the largest safe integer", async (time) => {
  using timer = new Timer({ clock: "realtime" });
  timer.set({ value: 1n, interval: 1n }, { absolute: true });
  const first = await time.reach(timer.wait());
  assert.equal(first.overrun, Number.MAX_SAFE_INTEGER);
  assert.equal(first.count, Number.MAX_SAFE_INTEGER);
  assert.equal(first.scheduled, first.observed);
  await time.stall(US);
  const second = timer.poll();
  assert.equal(second.count, Number.MAX_SAFE_INTEGER);
  assert.equal(BigInt(second.overrun + 1), second.scheduled - first.scheduled);
});

contract("waitSync keeps the grid, mixed with poll and wait", async (time) => {
  using timer = new Timer();
  timer.set({ value: 1, interval: 1 });
  const check = gridCheck(MS);
  for (let round = 0; round < 5; round++) {
    check(timer.waitSync());
    check(await time.reach(timer.wait()));
    await time.stall(MS);
    check(timer.poll());
    check(timer.waitSync({ timeout: HOUR }));
  }
});

for (const clock of ["monotonic", "realtime", "boottime", "process-cpu"]) {
  contract(`waitSync on ${clock} gives null after its whole timeout`, () => {
    using timer = new Timer({ clock });
    for (const value of [0n, HOUR]) {
      timer.set({ value });
      const before = now();
      assert.equal(timer.waitSync({ timeout: 3 }), null);
      assert.ok(now() - before >= 3n * MS);
      assert.equal(timer.waitSync({ timeout: 0 }), null);
    }
  });
}

for (const clock of ["realtime", "boottime", "tai"]) {
  contract(`waitSync reaches an absolute ${clock} deadline`, () => {
    using timer = new Timer({ clock, spin: 0.1 });
    for (const options of [undefined, { timeout: HOUR }]) {
      const deadline = now(clock) + 2n * MS;
      timer.set({ value: deadline }, { absolute: true });
      gridCheck(0n, deadline)(timer.waitSync(options));
    }
  });
}

contract("waitSync refuses a wait that could never end", async (time) => {
  const deadlock = { name: "TimerError", code: "EDEADLK" };
  using timer = new Timer();
  assert.throws(() => timer.waitSync(), deadlock);
  timer.set({ value: 1 });
  const earlier = timer.wait();
  assert.throws(() => timer.waitSync(), deadlock);
  assert.equal((await time.reach(earlier)).count, 1);
  assert.throws(() => timer.waitSync(), deadlock);
  using own = new Timer({ clock: "thread-cpu" });
  own.set({ value: HOUR });
  assert.throws(() => own.waitSync(), deadlock);
});

contract("waitSync takes its turn after earlier waiters", async () => {
  using timer = new Timer();
  timer.set({ value: 1, interval: 1 });
  const earlier = timer.wait();
  const later = timer.waitSync();
  [await earlier, later].forEach(gridCheck(MS));
});

contract("spin is never early, and does not show", async (time) => {
  using timer = new Timer({ spin: { microseconds: 300 } });
  const first = now() + 2n * MS;
  timer.set({ value: first, interval: 1 }, { absolute: true });
  const check = gridCheck(MS, first);
  for (let round = 0; round < 10; round++) {
    check(await time.reach(timer.wait()));
    check(timer.waitSync());
  }
  const deadline = now() + HOUR;
  timer.set({ value: deadline }, { absolute: true });
  const [before, { value }, after] = [now(), timer.get(), now()];
  assertBetween(deadline - after, value, deadline - before);
});

contract(
  "spinning timers whose margins overlap all tick, and let others run",
  async (time) => {
    const start = now();
    const timers = [0n, 1n, 2n].map((index) => {
      const timer = new Timer({ spin: 0.9 });
      timer.set({ value: start + index * 333n * US, interval: 1 }, {
        absolute: true,
      });
      return timer;
    });
    const ticks = timers.map(() => 0);
    const loops = timers.map(async (timer, index) => {
      const check = gridCheck(MS);
      for await (const tick of timer) ticks[index] += check(tick) && 1;
    });
    while (Math.min(...ticks) < 10) await time.idle(2n * MS);
    timers.forEach((timer) => timer.close());
    await Promise.all(loops);
  },
);

contract("a long spin does not hold back an earlier timer", async (time) => {
  using spinner = new Timer({ spin: HOUR });
  using other = new Timer();
  spinner.set({ value: { minutes: 1 } });
  const spinning = track(spinner.wait());
  other.set({ value: 5 });
  await time.reach(other.wait().then(() => spinner.disarm()));
  assert.equal(spinning.settled, false);
});

contract("sleep is never early", async (time) => {
  for (const nanos of [1n, 100n * US, 3n * MS]) {
    const before = now();
    await time.reach(sleep(nanos));
    assert.ok(now() - before >= nanos);
  }
});

contract("a zero sleep and any past instant resolve", async () => {
  const past = [0n, 1n, -5n, now(), 0, -1, new Date(0), new Date(-1e12), {
    sec: 0,
    nsec: 0,
  }];
  const results = await Promise.all([
    sleep(0),
    ...past.map((instant) => sleepUntil(instant)),
  ]);
  assert.deepEqual(new Set(results), new Set([undefined]));
});

contract("sleepUntil picks the wall clock for wall time", async (time) => {
  const deadline = now("realtime") + 3n * MS;
  await time.reach(sleepUntil(Temporal.Instant.fromEpochNanoseconds(deadline)));
  assert.ok(now("realtime") >= deadline);
  await assert.rejects(
    sleepUntil(new Date(), { clock: "monotonic" }),
    TypeError,
  );
});

contract(
  "a sleep of a month waits, until its signal rejects it",
  async (time) => {
    const controller = new AbortController();
    const sleeping = sleep({ days: 31 }, { signal: controller.signal });
    const state = track(sleeping);
    await time.idle(10n * MS);
    assert.equal(state.settled, false);
    controller.abort("stop");
    await assert.rejects(sleeping, is("stop"));
  },
);

contract(
  "helpers reject with the reason of a signal already aborted",
  async () => {
    const signal = AbortSignal.abort("stop");
    await assert.rejects(sleep(0, { signal }), is("stop"));
    await assert.rejects(sleepUntil(0n, { signal }), is("stop"));
    await assert.rejects(Array.fromAsync(interval(1, { signal })), is("stop"));
    assert.equal(timeoutSignal(1, { signal }).reason, "stop");
  },
);

contract(
  "timeoutSignal aborts with a TimeoutError, never early",
  async (time) => {
    for (const nanos of [0n, 2n * MS]) {
      const before = now();
      const signal = timeoutSignal(nanos);
      assert.equal(signal.aborted, false);
      await assert.rejects(time.reach(sleep(HOUR, { signal })), {
        name: "TimeoutError",
      });
      assert.ok(signal.reason instanceof DOMException);
      assert.ok(now() - before >= nanos);
    }
  },
);

contract("timeoutSignal passes on its parent's abort at once", () => {
  const parent = new AbortController();
  const signal = timeoutSignal(HOUR, { signal: parent.signal });
  parent.abort("stop");
  assert.equal(signal.reason, "stop");
});

const take = async (time, ticker) => (await time.reach(ticker.next())).value;

contract(
  "interval starts at the call, coalesces, and closes with its loop",
  async (time) => {
    const before = now();
    const ticker = interval(1);
    const after = now();
    await time.stall(10n * MS);
    const tick = await time.reach(follow(ticker, MS, 1));
    assert.ok(tick.overrun >= 9);
    assertBetween(before, tick.scheduled - BigInt(tick.count) * MS, after);
    assert.equal((await ticker.next()).done, true);
    assert.throws(() => ticker.reset(), { code: "EINVAL" });
  },
);

contract('interval "burst" delivers every missed tick', async (time) => {
  using ticker = interval(1, { missed: "burst" });
  const first = await take(time, ticker);
  await time.stall(10n * MS);
  for (let count = 2; count <= 15; count++) {
    const { observed, ...tick } = await take(time, ticker);
    const scheduled = first.scheduled + BigInt(count - 1) * MS;
    assert.deepEqual(tick, { overrun: 0, count, scheduled });
    assert.ok(scheduled <= observed);
  }
});

contract(
  'interval "delay" starts the grid again from the late tick',
  async (time) => {
    using ticker = interval(2, { missed: "delay" });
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

contract("interval with immediate ticks at once", async () => {
  for (const align of [false, true]) {
    using ticker = interval(HOUR, { immediate: true, align });
    const { value } = await ticker.next();
    assert.equal(value.count, 1 + value.overrun);
    if (align) assert.equal(value.scheduled % HOUR, 0n);
  }
});

for (const missed of ["coalesce", "burst", "delay"]) {
  contract(
    `an aligned "${missed}" interval stays on whole multiples`,
    async (time) => {
      const before = now("realtime");
      using ticker = interval(3, { clock: "realtime", align: true, missed });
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
  using ticker = interval(HOUR);
  const pending = ticker.next();
  const before = now();
  ticker.reset(2);
  const check = gridCheck(2n * MS);
  assert.ok(
    check((await time.reach(pending)).value).scheduled >= before + 2n * MS,
  );
  assert.throws(() => ticker.reset(0), RangeError);
  check(await take(time, ticker));
  const again = now();
  ticker.reset();
  assert.ok(
    gridCheck(2n * MS)(await take(time, ticker)).scheduled >= again + 2n * MS,
  );
});

contract("a restored timer has the same grid and count", async (time) => {
  for (const clock of ["monotonic", "realtime", "boottime", "tai"]) {
    const check = gridCheck(MS);
    const timer = new Timer({ clock });
    timer.set({ value: 1, interval: 1 });
    const before = check(await time.reach(timer.wait()));
    const text = JSON.stringify(timer.snapshot());
    timer.close();
    await time.stall(5n * MS);
    using restored = Timer.restore(JSON.parse(text));
    assert.equal(restored.overrun, before.overrun);
    assert.ok(check(await time.reach(restored.wait())).overrun >= 4);
  }
});

contract(
  "a snapshot keeps a disarmed state, a pending expiration and autoClose",
  async (time) => {
    using timer = new Timer();
    using disarmed = Timer.restore(timer.snapshot());
    assert.deepEqual(disarmed.get(), DISARMED);
    timer.set({ value: 1 }, { autoClose: true });
    await time.stall(MS);
    const restored = Timer.restore(timer.snapshot());
    assert.equal(restored.poll().count, 1);
    assert.equal(restored.closed, true);
  },
);

contract(
  "waitSync takes nothing once an earlier waiter has auto-closed the timer",
  async () => {
    using timer = new Timer();
    timer.set({ value: 1, interval: 1 }, { autoClose: true });
    const earlier = timer.wait();
    assert.throws(() => timer.waitSync({ timeout: HOUR }), { code: "EINVAL" });
    gridCheck(MS)(await earlier);
  },
);
