// Parts of the driver that only a rare moment needs, each brought about by a script.

import { FINAL_SPIN } from "../../src/driver/entry.ts";
import {
  assert,
  every,
  interval,
  MS,
  now,
  sleep,
  sleepUntil,
  timeoutSignal,
  Timer,
  track,
  US,
} from "../support/scope.ts";
import { scriptedTest } from "../support/scripted_backend.ts";

/** The next so many armings fail. */
function breakArming(backend, times = Infinity) {
  const { wakeAt } = backend;
  backend.wakeAt = (...args) => {
    if (times-- > 0) throw new Error("cannot arm");
    return wakeAt.apply(backend, args);
  };
}

for (const later of [queueMicrotask, process.nextTick]) {
  scriptedTest(
    `a set() that is pending in ${later.name} at the ring comes before the old tick`,
    async (backend, world) => {
      using timer = new Timer();
      timer.set({ value: 1 });
      const waiting = track(timer.wait());
      const { listener } = backend;
      backend.listener = {
        onRing() {
          backend.listener = listener;
          later(() => timer.set({ value: 50 }));
          listener.onRing();
        },
      };
      world.work(2);
      await backend.run(10);
      assert.equal(waiting.settled, false);
      await backend.run(50);
      assert.ok(waiting.value.scheduled > now() - 20n * MS);
    },
  );
}

scriptedTest(
  "a set() that cannot arm leaves the old setting",
  async (backend) => {
    using timer = new Timer({ clock: "process-cpu" });
    timer.set({ value: 10, interval: 7 });
    const waiting = track(timer.wait());
    breakArming(backend, 1);
    assert.throws(() => timer.set({ value: 1000 }), /cannot arm/);
    assert.equal(timer.get().interval, 7n * MS);
    await backend.run(15);
    assert.equal(waiting.value.count, 1);
  },
);

for (const missed of ["coalesce", "delay"]) {
  scriptedTest(
    `a ${missed} job that cannot be armed again is not called after it has closed`,
    async (backend) => {
      const events = [];
      const onError = (event) => {
        event.preventDefault();
        events.push(event.error.message);
      };
      addEventListener("error", onError);
      const options = { clock: "process-cpu", missed };
      using job = every(10, () => events.push("call"), options);
      job.signal.onabort = () => events.push("abort");
      await backend.run(5);
      breakArming(backend);
      await backend.run(30);
      removeEventListener("error", onError);
      assert.deepEqual(events, ["call", "abort", "cannot arm"]);
    },
  );
}

scriptedTest(
  "when a timer cannot be armed again, its tick comes before the others fail",
  async (backend) => {
    using ticker = interval(10, { clock: "process-cpu" });
    const events = [];
    for (const _ of [1, 2]) {
      ticker.wait().then(({ count }) => count, ({ message }) => message)
        .then((event) => events.push(event));
    }
    await backend.run(5);
    breakArming(backend);
    await backend.run(30);
    assert.deepEqual(events, [1, "cannot arm"]);
  },
);

scriptedTest(
  "a loop that is behind gives way to what fell due during its body",
  async (backend, world) => {
    using ticker = interval(1, { missed: "burst" });
    const order = [];
    world.work(50);
    sleep(45).then(() => order.push("sleep"));
    const loop = track((async () => {
      for await (const { count } of ticker) {
        if (order.push(count) === 5) break;
        world.work(20);
      }
    })());
    await backend.run(200);
    assert.deepEqual([loop.settled, order], [true, [1, 2, 3, "sleep", 4]]);
  },
);

scriptedTest(
  "overdue sleeps that react to another give way together, in the order of their deadlines",
  async (backend, world) => {
    const [order, start] = [[], now()];
    const at = (ms) =>
      sleepUntil(start + BigInt(ms) * MS).then(() => order.push(ms));
    at(30);
    world.work(50);
    at(1).then(() => at(2)).then(() => {
      for (const ms of [5, 3, 4]) {
        at(ms);
        world.work(1);
      }
    });
    await backend.run(20);
    assert.deepEqual(order.filter((ms) => ms !== 2), [1, 30, 3, 4, 5]);
  },
);

scriptedTest(
  "a deadline that the wall clock reached stays due when that is set back",
  async (backend, world) => {
    let reached = 0n;
    backend.wallWatch = { mark() {}, unmark() {}, takeReached: () => reached };
    const start = now("realtime");
    const [passed, ahead] = [10n, 30n].map((ms) =>
      track(sleepUntil(start + ms * MS, { clock: "realtime" }))
    );
    world.work(20);
    reached = now("realtime");
    backend.wallOffset -= 1000n * MS;
    await backend.run(100);
    assert.deepEqual([passed.settled, ahead.settled], [true, false]);
  },
);

scriptedTest(
  "a wake-up that is too late to spin is still timed, once",
  async (backend, world) => {
    const { spinTo } = backend;
    let timings = 0;
    backend.spinTo = (...args) => ++timings && spinTo.apply(backend, args);
    const sleeps = track(Promise.all([1, 2, 3].map((ms) => sleep(ms))));
    world.work(5);
    await backend.run(5);
    assert.deepEqual([sleeps.settled, timings], [true, 1]);
  },
  ["loop", "tasks"],
);

scriptedTest(
  "an overdue job that holds nothing leaves the process a chance to end, after any gap",
  async (backend, world) => {
    const pauses = [];
    let endedAt;
    using _job = every(1, async () => {
      if (endedAt) pauses.push(now() - endedAt);
      world.work(1);
      await new Promise((resolve) => world.setTimeout(resolve, 3));
      endedAt = now();
    }, { persistent: false });
    await backend.run(100);
    assert.ok(pauses.length > 10);
    assert.ok(pauses.every((pause) => pause >= 200n * US), `${pauses}`);
  },
);

scriptedTest(
  "once a sleep has let go of the process, the job that awaited it goes behind all that is due",
  async (backend, world) => {
    const order = [];
    let stall = 10;
    using _job = every(1, async () => {
      order.push("call");
      const sleeping = sleep(3);
      sleep(4, { persistent: false }).then(() => order.push("unreferenced"));
      world.work(stall);
      await sleeping;
      if (stall > 0) order.push("slept");
      setImmediate(() => order.push("turn"));
      stall = 0;
    }, { persistent: false });
    await backend.run(14);
    assert.deepEqual(order.slice(0, 4), [
      "call",
      "slept",
      "unreferenced",
      "turn",
    ]);
  },
);

scriptedTest(
  "once a sleep has let go of the process, a stored token still beats a timeout",
  async (backend, world) => {
    using limiter = interval(5, {
      persistent: false,
      missed: "burst",
      maxBurst: 3,
    });
    const signal = timeoutSignal(25);
    const waiting = track(sleep(2).then(() => limiter.wait({ signal })));
    world.work(40);
    await backend.run(10);
    assert.ok(waiting.value.count > 0);
  },
);

scriptedTest("a ring during a gap delivers nothing", async (backend, world) => {
  const times = [];
  using _job = every(0.1, () => {
    times.push(now());
    world.work(20);
    backend.ring();
  }, { clock: "process-cpu" });
  await backend.run(100);
  const pauses = times.slice(1).map((time, i) => time - times[i] - 20n * MS);
  assert.ok(pauses.length > 2);
  assert.ok(pauses.every((pause) => pause >= MS), `${pauses}`);
});

scriptedTest(
  "a CPU clock's tick gains nothing from how long an earlier one waited",
  async (backend, world) => {
    using ticker = interval(100, { clock: "process-cpu" });
    const order = [];
    for (let round = 0; round < 3; round++) {
      ticker.reset();
      sleep(90).then(() => order.push("sleep"));
      ticker.wait().then(() => order.push("tick"));
      world.work(110);
      await backend.run(50);
    }
    assert.deepEqual(order, Array(3).fill(["sleep", "tick"]).flat());
  },
  ["loop", "tasks"],
);

scriptedTest(
  "an alarm that is behind stays armed, so that it can still wake the machine",
  async (backend, world) => {
    const { newTimer } = backend;
    let lastCall;
    backend.newTimer = (...args) => {
      const timer = newTimer(...args);
      for (const method of timer.clock.isAlarm ? ["arm", "disarm"] : []) {
        const original = timer[method].bind(timer);
        timer[method] = (...args) => (original(...args), lastCall = method);
      }
      return timer;
    };
    const seen = [];
    const options = { clock: "boottime-alarm", missed: "burst" };
    using _job = every(1, () => seen.push(lastCall), options);
    world.work(10);
    await backend.run(5);
    assert.ok(seen.length >= 10);
    assert.deepEqual(new Set(seen), new Set(["arm"]));
  },
);

scriptedTest(
  "a sleep(0) from a task between the ring and its batch still gives a turn",
  async (backend, world) => {
    const [order, stop] = [[], new AbortController()];
    // The batch is for two entries, which leaves it room once one is cancelled.
    sleep(1).then(() => order.push("due"));
    track(sleep(1, { signal: stop.signal }));
    const { listener } = backend;
    backend.listener = {
      onRing() {
        backend.listener = listener;
        setImmediate(() => {
          stop.abort();
          sleep(0).then(() => order.push("yield"));
          setImmediate(() => order.push("turn"));
        });
        listener.onRing();
      },
    };
    world.work(2);
    await backend.run(10);
    assert.deepEqual(order, ["due", "turn", "yield"]);
  },
  ["tasks", "web"],
);

scriptedTest(
  "reactions to a clock that cannot be read run before the next delivery",
  async (backend, world) => {
    const [order, stop] = [[], new AbortController()];
    sleep(1000, { clock: "boottime-alarm" }).catch(({ message }) => {
      order.push(message);
      stop.abort();
    });
    const { now: read } = backend;
    sleep(1).then(() => {
      backend.now = (clock) =>
        clock.isAlarm ? assert.fail("unreadable") : read.call(backend, clock);
    });
    sleep(2, { signal: stop.signal }).catch(() => order.push("cancelled"));
    sleep(3).then(() => order.push("delivered"));
    world.work(5);
    await backend.run(10);
    assert.deepEqual(order, ["unreadable", "cancelled", "delivered"]);
  },
);

scriptedTest(
  "a connection that fails rejects the waits on a CPU clock that is not due",
  async (backend) => {
    const waiting = track(sleep(1000, { clock: "process-cpu" }));
    // Planning for this one finds that the other's queue only waits.
    sleep(1);
    await backend.run(5);
    backend.listener.fail("no reader");
    await backend.run(1);
    assert.equal(waiting.reason, "no reader");
  },
);

scriptedTest(
  "timers that fired during a run are woken before its gap, and do not use it up",
  async (backend, world) => {
    const [gaps, stop] = [[], new AbortController()];
    let wokenAt;
    backend.wakeAhead = () => wokenAt = backend.spend(3n * MS);
    every(1, () => {
      if (wokenAt !== undefined) gaps.push(now() - wokenAt);
      wokenAt = undefined;
      world.work(2);
    }, { signal: stop.signal });
    await backend.run(50);
    stop.abort();
    assert.ok(gaps.length >= 5, `${gaps.length} gaps`);
    assert.ok(gaps.every((gap) => gap >= 50n * US), `${gaps}`);
  },
);

scriptedTest(
  "waitSync() takes no tick ahead while the deadline is beyond a final spin",
  (backend) => {
    // As when another timer's wide lead keeps the thread awake.
    backend.block = () => "stay-awake";
    const { spinTo } = backend;
    backend.spinTo = (clock, deadline) => {
      assert.ok(
        deadline - now() <= FINAL_SPIN,
        "the kernel would not spin so far",
      );
      return spinTo.call(backend, clock, deadline);
    };
    using ticker = interval(5);
    assert.ok(ticker.waitSync().scheduled <= now());
  },
  ["loop"],
);
