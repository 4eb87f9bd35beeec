// The dispatcher beside the rest of the event loop, by both of its routes.

import {
  assert,
  busy,
  countCalls,
  every,
  gridCheck,
  isReaderIdle,
  Itimer,
  MS,
  now,
  ROUTES,
  sleep,
  sleepUntil,
  Timer,
  useRoute,
} from "../support/scope.ts";
import {
  deno,
  isolatedTest,
  NO_MOCK_TIMERS,
  ROOT,
} from "../support/subprocess.ts";

Deno.test("the contract holds without Deno's private drain", async () => {
  const preload = `import { useRoute } from "${
    import.meta.resolve("../support/drain.ts")
  }";
    useRoute("tasks");`;
  const output = await deno([
    ...["test", "-A", "--no-check", "--filter=kernel:"],
    `--preload=data:text/javascript,${encodeURIComponent(preload)}`,
    ...["contract", "job"].map((name) => `tests/api/${name}_test.ts`),
  ], { cwd: ROOT }).succeeds();
  assert.match(output, /ok \| [1-9]\d+ passed \| 0 failed/);
});

for (const jobs of [1, 2, 1000]) {
  isolatedTest(
    `${jobs} jobs get as many calls as setInterval beside chunks of work`,
    async (jobs) => {
      using stack = new DisposableStack();
      const calls = new Array(jobs).fill(0);
      for (const index of calls.keys()) {
        const job = every(5 + index / jobs, () => void calls[index]++);
        stack.defer(() => job.close());
      }
      let oracle = 0;
      stack.adopt(setInterval(() => oracle++, 5), clearInterval);
      for (let chunk = 0; chunk < 20; chunk++) {
        busy(10n * MS);
        // On a loaded machine, the chunk lasts until the reader has had a CPU.
        while (!isReaderIdle());
        await new Promise(setImmediate);
      }
      const least = Math.min(...calls);
      assert.ok(least >= oracle - 1, `${least} calls against ${oracle}`);
    },
    { args: [jobs] },
  );
}

for (const route of ROUTES) {
  isolatedTest(
    `${route}: after a stall, a read waits for few rounds of overloaded jobs`,
    async (route) => {
      useRoute(route);
      using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
      using client = await Deno.connect(listener.addr);
      using server = await listener.accept();
      let rounds = 0;
      const jobs = Array.from(
        { length: 5000 },
        (_, index) => every(1, () => void (index === 0 && rounds++)),
      );
      await sleep(20);
      busy(700n * MS);
      const waits = [];
      while (waits.length < 9) {
        const reading = server.read(new Uint8Array(1));
        await sleep(0);
        const before = rounds;
        await client.write(new Uint8Array(1));
        await reading;
        waits.push(rounds - before);
      }
      for (const job of jobs) job.close();
      assert.ok(waits.toSorted((a, b) => a - b)[4] <= 3, `${waits} rounds`);
    },
    { args: [route] },
  );

  isolatedTest(
    `${route}: a repeated ring is harmless, wherever it comes from`,
    async (route, root) => {
      useRoute(route);
      const { driverOf } = await import(`${root}/src/driver/driver.ts`);
      const { kernel } = await import(`${root}/src/backends/kernel/kernel.ts`);
      const { connection } = driverOf(kernel, "test");
      const ring = () => [1, 2, 3].forEach(() => connection.ring());
      const check = gridCheck(MS);
      await using _job = every(1, (tick) => {
        check(tick);
        ring();
        for (const later of [queueMicrotask, process.nextTick, setImmediate]) {
          later(ring);
        }
      });
      const [order, start] = [[], now() + 5n * MS];
      const indexes = [...new Array(200).keys()];
      await Promise.all(indexes.map(async (index) => {
        const deadline = start + BigInt(index >> 2) * MS;
        await sleepUntil(deadline);
        assert.ok(now() >= deadline, "early");
        order.push(index);
        ring();
        await null;
        order.push(index);
      }));
      assert.deepEqual(order, indexes.flatMap((index) => [index, index]));
    },
    { args: [route, `file://${ROOT}`] },
  );

  isolatedTest(
    `${route}: an itimer keeps its place, though its signal has yet to be seen`,
    async (route) => {
      useRoute(route);
      using itimer = new Itimer("real");
      for (let round = 0; round < 5; round++) {
        const [order, stop] = [[], new AbortController()];
        const start = now();
        itimer.set({ value: 15 });
        const later = now() + 30n * MS;
        await Promise.all([
          itimer.wait().then(() => order.push("itimer")),
          sleepUntil(start + 5n * MS).then(() => {
            stop.abort();
            busy(40n * MS);
          }),
          sleepUntil(start + 5n * MS, { signal: stop.signal }).catch(() => {}),
          sleepUntil(later).then(() => order.push("sleep")),
        ]);
        assert.deepEqual(order, ["itimer", "sleep"]);
      }
    },
    { args: [route] },
  );

  isolatedTest(
    `${route}: overdue sleeps end while node:test mocks the timers`,
    async (route) => {
      useRoute(route);
      const { mock } = await import("node:test");
      mock.timers.enable();
      for (const count of [1, 2, 100]) {
        const order = [];
        const indexes = [...new Array(count).keys()];
        const sleeps = indexes.map((index) =>
          sleep(5).then(() => order.push(index))
        );
        busy(40n * MS);
        await Promise.all(sleeps);
        assert.deepEqual(order, indexes);
      }
    },
    { args: [route], skip: NO_MOCK_TIMERS },
  );
}

isolatedTest("leaving a loop costs the same beside many loops", async () => {
  const takeCalls = await countCalls();
  const callsToLeave = async (count) => {
    using timer = new Timer();
    const loops = Array.from({ length: count }, () => {
      const loop = timer[Symbol.asyncIterator]();
      loop.next();
      return loop;
    });
    await takeCalls();
    for (const loop of loops.toReversed()) loop.return();
    return (await takeCalls()).total / count;
  };
  const [few, many] = [await callsToLeave(15), await callsToLeave(15_000)];
  assert.ok(many < 2 * few, `${many} calls a loop against ${few}`);
});

Deno.test("a tick that waitSync hands to an earlier wait stays handed over", async () => {
  using timer = new Timer();
  timer.set({ value: 1 });
  const earlier = timer.wait();
  assert.equal(timer.waitSync({ timeout: 5 }), null);
  const setAt = now();
  timer.set({ value: { hours: 1 } });
  assert.ok((await earlier).observed <= setAt);
});
