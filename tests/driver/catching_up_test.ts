// Timers that are behind, beside other work, on a scripted clock.

import {
  assert,
  every,
  interval,
  now,
  sleep,
  timeoutSignal,
  track,
} from "../support/scope.ts";
import { scriptedTest } from "../support/scripted_backend.ts";

const bucket = (maxBurst) => ({ missed: "burst", maxBurst });

/** Calls `step` on every turn of the event loop, until it is disposed. */
function onEachTurn(step) {
  let immediate = setImmediate(function again() {
    immediate = setImmediate(again);
    step();
  });
  return { [Symbol.dispose]: () => clearImmediate(immediate) };
}

const COMPANY = {
  "": () => null,
  " and a fast ticker": () => every(0.5, () => {}),
  " and a loop of short sleeps": () => every(0.5, () => sleep(0.5)),
};

for (const [company, startCompany] of Object.entries(COMPANY)) {
  for (
    const [hertz, work, chunk, options] of [
      [1000, 0.3, 3, bucket(50)],
      [1000, 0, 3, { ...bucket(50), clock: "realtime", align: true }],
      [1000, 0.2, 3, { ...bucket(50), clock: "process-cpu" }],
      [200, 1.5, 25, bucket(50)],
      [1000, 0.3, 25, bucket(200)],
      [10_000, 0.01, 10, bucket(1000)],
    ]
  ) {
    scriptedTest(
      `a ${hertz} Hz pacer with ${work} ms of work keeps its rate beside ${chunk} ms chunks${company}`,
      async (backend, world) => {
        let calls = 0;
        const call = () => world.work(work) ?? calls++;
        using _pacer = every({ hertz }, call, options);
        using _company = startCompany();
        using _chunks = onEachTurn(() => world.work(chunk));
        await backend.run(2000);
        assert.ok(calls >= 0.95 * 2 * hertz, `${calls} calls`);
      },
    );
  }
}

for (const chunk of [3, 25, 200]) {
  scriptedTest(
    `a job that never catches up takes about 40% of a thread, beside ${chunk} ms chunks`,
    async (backend, world) => {
      let [worked, inRow, mostInRow] = [0, 0, 0];
      using _job = every(0.05, () => {
        world.work(0.1);
        worked += 0.1;
        mostInRow = Math.max(mostInRow, inRow += 0.1);
      }, { missed: "burst" });
      using _chunks = onEachTurn(() => world.work(chunk) ?? (inRow = 0));
      await backend.run(2000);
      assert.ok(worked <= 0.42 * world.now(), `it worked for ${worked} ms`);
      assert.ok(mostInRow <= 25.2, `it held the thread for ${mostInRow} ms`);
    },
  );
}

scriptedTest(
  "in an otherwise idle thread, a job that never catches up yields every 0.5 ms",
  async (backend, world) => {
    using _job = every(0.05, () => world.work(0.1), { missed: "burst" });
    await backend.run(50);
    let [last, longest] = [world.now(), 0];
    const stop = world.serveRequests(() => {
      longest = Math.max(longest, world.now() - last);
      last = world.now();
    });
    await backend.run(100);
    stop();
    assert.ok(0 < longest && longest < 1, `${longest} ms between requests`);
  },
  ["loop", "tasks"],
);

scriptedTest(
  "a job that never catches up does not make requests pile up in a half-loaded server",
  async (backend, world) => {
    using _job = every(0.05, () => world.work(0.1), { missed: "burst" });
    // A request of 0.55 ms comes every millisecond, whether or not the last was answered.
    let [served, longest] = [0, 0];
    using _server = onEachTurn(() => {
      for (const arrived = Math.floor(world.now()); served < arrived;) {
        world.work(0.55);
        longest = Math.max(longest, world.now() - ++served);
      }
    });
    await backend.run(1000);
    assert.ok(longest < 8, `a request took ${longest} ms`);
  },
  ["loop"],
);

scriptedTest(
  "sleep(0) gives a turn every time, also beside a job that is behind",
  async (backend, world) => {
    let [turns, sleeps, withoutTurn] = [0, 0, 0];
    const yieldOnce = async () => {
      const before = turns;
      await sleep(0);
      sleeps++;
      if (turns === before) withoutTurn++;
    };
    using _pacer = every(0.1, () => {}, { missed: "burst" });
    using _nearlyDue = every(0.15, () => {}, {
      clock: "realtime",
      align: true,
    });
    using _fromOutside = onEachTurn(() => ++turns % 7 || yieldOnce());
    using _loop = every(0.001, async () => {
      for (let left = 10; left > 0; left--) await yieldOnce();
    });
    using _chunks = onEachTurn(() => world.work(3));
    await backend.run(1000);
    assert.ok(sleeps > 50);
    assert.equal(withoutTurn, 0);
  },
  ["tasks", "web"],
);

scriptedTest(
  "a new sleep(0) on every turn stops no timer, even if each replaces the last",
  async (backend, world) => {
    const calls = [0, 0];
    using _monotonic = every(5, () => calls[0]++);
    using _wall = every(5, () => calls[1]++, {
      clock: "realtime",
      align: true,
    });
    let stop;
    using _yielder = onEachTurn(() => {
      world.work(1);
      stop?.abort();
      stop = new AbortController();
      track(sleep(0, { signal: stop.signal }));
    });
    await backend.run(500);
    assert.ok(Math.min(...calls) >= 98, `${calls} calls`);
  },
);

scriptedTest(
  "a limiter's queue holds other timers up for about one bucket",
  async (backend, world) => {
    using limiter = interval({ hertz: 2500 }, bucket(50));
    const lateness = [];
    using _job = every(100, (tick) => lateness.push(tick.lateness));
    const deadline = now() + 1_000_000_000n;
    timeoutSignal(1000).onabort = () => lateness.push(now() - deadline);
    const callers = track(Promise.all(Array.from(
      { length: 3000 },
      () => limiter.wait().then(() => world.work(1)),
    )));
    while (!callers.settled) await backend.run(100);
    assert.ok(lateness.length > 30);
    const worst = Math.max(...lateness.map(Number)) / 1e6;
    // Web timers spend up to half of the time in gaps.
    assert.ok(worst <= (backend.spinner ? 70 : 130), `${worst} ms late`);
  },
);

/** How many of so many callers get a token before their timeouts, at 100 ms. */
function admitted(backend, limiter, callers, onToken = () => {}) {
  let count = 0;
  for (let left = callers; left > 0; left--) {
    limiter.wait({ signal: timeoutSignal(100) })
      .then(() => onToken(++count), () => {});
  }
  return {
    async after(stall) {
      backend.world.work(stall);
      await backend.run(2000);
      return count;
    },
  };
}

for (const period of [0.1, 1, 10, 1000]) {
  scriptedTest(
    `stored tokens beat their callers' timeouts after setPeriod(${period}) and a stall`,
    async (backend) => {
      using limiter = interval(1, bucket(50));
      await backend.run(60);
      limiter.setPeriod(period);
      assert.equal(await admitted(backend, limiter, 50).after(1000), 50);
    },
  );
}

for (const [size, callers, expected] of [[50, 40, 40], [5, 20, 3 + 5]]) {
  scriptedTest(
    `with a bucket of ${size}, a stall after the third caller costs no token that was due`,
    async (backend, world) => {
      using limiter = interval(2, bucket(size));
      await backend.run(7);
      const stall = (count) => count === 3 && world.work(1000);
      const queue = admitted(backend, limiter, callers, stall);
      assert.equal(await queue.after(0), expected);
    },
  );
}

scriptedTest(
  "after a stall, callers whose tokens were not due in time are turned away",
  async (backend) => {
    using limiter = interval(40, bucket(3));
    assert.equal(await admitted(backend, limiter, 5).after(400), 2);
  },
);
