// How deliveries fall among the other things that the event loop runs.

import {
  assert,
  assertBetween,
  busy,
  delay,
  every,
  HOUR,
  interval,
  Itimer,
  MS,
  now,
  readerStatus,
  sleep,
  sleepUntil,
  Timer,
  track,
} from "../support/scope.ts";
import { isolatedTest, NO_MOCK_TIMERS } from "../support/subprocess.ts";

isolatedTest(
  "nothing stale follows a disarm from another pipe's callback or reaction",
  async () => {
    const { spawn } = await import("node:child_process");
    const child = spawn("cat");
    using timer = new Timer();
    for (let round = 0; round < 40; round++) {
      let isDisarmed = false;
      const disarm = () => isDisarmed = Boolean(timer.disarm());
      const echoed = new Promise((resolve) =>
        child.stdout.once("data", resolve)
      );
      if (round % 2) child.stdout.once("data", disarm);
      else echoed.then(disarm);
      const cancel = new AbortController();
      const wasStale = timer.wait({ signal: cancel.signal }).then(
        () => isDisarmed,
        () => false,
      );
      timer.set({ value: round % 4 < 2 ? 1n : 2n * MS });
      child.stdin.write("x");
      busy(4n * MS);
      await echoed;
      await delay(0);
      cancel.abort();
      assert.equal(await wasStale, false);
    }
    child.stdin.end();
  },
);

isolatedTest(
  "nothing stale follows a disarm from a tick that a reaction queued",
  async () => {
    const { nextTick } = await import("node:process");
    using first = new Timer();
    using second = new Timer();
    let isDisarmed = false;
    first.wait().then(() =>
      nextTick(() => isDisarmed = Boolean(second.disarm()))
    );
    const wasStale = track(second.wait().then(() => isDisarmed));
    for (const timer of [first, second]) {
      timer.set({ value: 1n }, { absolute: true });
    }
    await sleep(5);
    assert.deepEqual([isDisarmed, wasStale.settled], [true, false]);
  },
);

isolatedTest(
  "a spin ends when its wait is cancelled, and gives way to an itimer",
  async () => {
    using spinner = new Timer({ spin: 2n * HOUR });
    spinner.set({ value: HOUR });
    const cancel = new AbortController();
    const spinning = track(spinner.wait({ signal: cancel.signal }));
    using itimer = new Itimer("real");
    itimer.set({ value: 10 });
    await itimer.wait();
    cancel.abort("stop");
    await delay(5);
    assert.equal(spinning.reason, "stop");
  },
);

isolatedTest(
  "a timer's AbortSignal.timeout() fires, even after a collection",
  async () => {
    const sleeping = sleep(HOUR, {
      signal: AbortSignal.any([AbortSignal.timeout(50)]),
    });
    delay(1).then(() => globalThis.gc());
    await assert.rejects(sleeping, { name: "TimeoutError" });
  },
  { flags: ["-A", "--v8-flags=--expose-gc"] },
);

for (
  const name of ["interval", "burst", "every", "sleep", "chained", "itimer"]
) {
  isolatedTest(
    `a loop (${name}) that is always due leaves room for I/O`,
    async (name) => {
      const { connect, createServer } = await import("node:net");
      const { once } = await import("node:events");
      const server = createServer((socket) => socket.pipe(socket)).listen(
        0,
        "127.0.0.1",
      );
      await once(server, "listening");
      const client = connect(server.address().port, "127.0.0.1").setNoDelay();
      await once(client, "connect");
      const stop = new AbortController();
      const { signal } = stop;
      let bodies = 0;
      const body = () => busy(2n * MS, void bodies++);
      const loop = async (ticks) => {
        for await (const _ of ticks) body();
      };
      const { port1, port2 } = new MessageChannel();
      const running = {
        interval: () => loop(interval(1, { signal })),
        burst: () => loop(interval(1, { signal, missed: "burst" })),
        every: async () => await every(1, body, { signal }),
        async sleep() {
          while (true) body(await sleep(0, { signal }));
        },
        // It comes back by way of another task, so the queue is often empty.
        async chained() {
          while (true) {
            await new Promise((resolve) =>
              port2.postMessage(void (port1.onmessage = resolve))
            );
            const waiting = sleep(1, { signal });
            body();
            await waiting;
          }
        },
        itimer() {
          const itimer = new Itimer("real", { signal });
          itimer.set({ value: 1, interval: 1 });
          return loop(itimer);
        },
      }[name]().catch(() => {});
      const waits = [];
      while (waits.length < 21) {
        await delay(3);
        const before = bodies;
        client.write("x");
        await once(client, "data");
        waits.push(bodies - before);
      }
      stop.abort();
      await running;
      for (const open of [client.end() && server, port1]) open.close();
      assert.ok(bodies > 0);
      assert.ok(
        waits.sort((a, b) => a - b)[10] <= 3,
        `waited for ${waits} bodies`,
      );
    },
    { args: [name] },
  );
}

for (const name of ["setImmediate", "MessageChannel"]) {
  isolatedTest(
    `a ${name} loop hides no timer for more than a turn or two`,
    async (name) => {
      const { setImmediate } = await import("node:timers/promises");
      const { port1, port2 } = new MessageChannel();
      port2.onmessage = () => port2.postMessage(null);
      const echo = () =>
        new Promise((resolve) =>
          port1.postMessage(void (port1.onmessage = resolve))
        );
      let [deadline, turnsLate, isRunning] = [now() + HOUR, 0, true];
      // The timers are calm at first, and the neighbour starts from a reaction.
      using ticker = interval(2);
      for (let round = 0; round < 20; round++) await ticker.next();
      const neighbour = (async () => {
        while (isRunning) {
          if (now() >= deadline) turnsLate++;
          busy(MS);
          // Turns are counted, so a reader that waits for a CPU must not cost any.
          while (readerStatus("State") === "R");
          await (name === "setImmediate" ? setImmediate() : echo());
        }
      })();
      using timer = new Timer();
      const ways = [
        () => sleepUntil(deadline),
        () =>
          timer.wait(void timer.set({ value: deadline }, { absolute: true })),
        () => ticker.wait(ticker.reset(1, { start: deadline })),
        () =>
          Promise.all(Array.from({ length: 500 }, () => sleepUntil(deadline))),
      ];
      for (const way of [...ways, ...ways]) {
        [deadline, turnsLate] = [now() + 20n * MS, 0];
        await way();
        assert.ok(turnsLate <= 2, `${turnsLate} turns late: ${way}`);
      }
      isRunning = false;
      await neighbour;
      port1.close();
    },
    { args: [name] },
  );
}

isolatedTest("real timers work while node:test mocks Deno's", async () => {
  const { mock } = await import("node:test");
  mock.timers.enable();
  await Promise.all([sleep(0), sleep(2), interval(1).next()]);
  mock.timers.reset();
  await sleep(1);
}, { skip: NO_MOCK_TIMERS });

isolatedTest(
  "closing the timer whose alarm times a rest loses no wake-up",
  async () => {
    const { setImmediate } = await import("node:timers/promises");
    for (let round = 0; round < 20; round++) {
      const lender = new Timer();
      lender.set({ value: HOUR });
      track(lender.wait());
      for (let step = 0; step < 4; step++) {
        busy(MS);
        if (step === round % 4) setImmediate().then(() => lender.close());
        await sleepUntil(0n, { clock: "realtime" });
      }
    }
  },
);

for (const promises of ["built in", "replaced"]) {
  isolatedTest(
    `no reaction runs before the spin has ended, with promises ${promises}`,
    async (promises) => {
      const BuiltIn = Promise;
      // Like Bluebird, whose reactions may run in a tick, ahead of any microtask.
      class Eager {
        #react;
        constructor(start) {
          start((value) => process.nextTick(() => this.#react(value)));
        }
        then(react) {
          this.#react = react;
        }
      }
      const seen = (start) =>
        new BuiltIn((resolve) => {
          if (promises === "replaced") globalThis.Promise = Eager;
          start().then((result) => resolve([now(), result]));
          globalThis.Promise = BuiltIn;
        });
      const options = { spin: { microseconds: 500 } };
      using ticker = interval(2, options);
      for (let round = 0; round < 100; round++) {
        const [time, { value }] = await seen(() => ticker.next());
        assertBetween(value.scheduled, value.observed, time);
        const deadline = now() + MS;
        const [woke] = await seen(() => sleepUntil(deadline, options));
        assert.ok(woke >= deadline);
      }
    },
    { args: [promises] },
  );
}
