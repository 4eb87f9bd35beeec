// The rules of a Timer, which hold for the kernel and for FakeClock alike.

import { is, testsOn } from "../support/backends.ts";
import {
  assert,
  assertBetween,
  DISARMED,
  follow,
  gridCheck,
  HOUR,
  MS,
  now,
  Timer,
  track,
  US,
} from "../support/scope.ts";

const contract = testsOn("kernel", "fake");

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
  "a wait that is left behind at close is no unhandled rejection",
  async (time) => {
    let waiting;
    {
      using timer = new Timer();
      waiting = timer.wait();
    }
    await time.idle(2n * MS);
    await assert.rejects(waiting, { code: "ECANCELED" });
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

contract(
  "a timer that expired unread and was set again keeps its place",
  async (time) => {
    using timer = new Timer();
    timer.set({ value: 1 });
    await time.stall(2n * MS);
    const [order, start] = [[], now()];
    timer.set({ value: start + 40n * MS }, { absolute: true });
    const all = Promise.all([
      timer.wait().then(() => order.push(40)),
      time.sleepUntil(start + 10n * MS).then(() => order.push(10)),
    ]);
    await time.stall(60n * MS);
    await all;
    assert.deepEqual(order, [10, 40]);
  },
);

contract('spin "auto" is never early, in a loop or blocking', async (time) => {
  using timer = new Timer({ spin: "auto" });
  timer.set({ value: 1, interval: 1 });
  const check = gridCheck(MS);
  for (let round = 0; round < 40; round++) {
    assert.ok(check(await time.reach(timer.wait())).observed <= now());
    assert.ok(check(timer.waitSync()).observed <= now());
  }
});

contract("a negative timeout is over at once, and an endless one never", () => {
  using timer = new Timer({ signal: null });
  for (const timeout of [-1, -1n, -Infinity, { seconds: -3 }]) {
    assert.equal(timer.waitSync({ timeout }), null);
  }
  for (const timeout of [Infinity, 2n ** 63n, { days: 1e6 }]) {
    assert.throws(() => timer.waitSync({ timeout }), { code: "EDEADLK" });
    timer.set({ value: 1 });
    assert.equal(timer.waitSync({ timeout }).count, 1);
  }
});
