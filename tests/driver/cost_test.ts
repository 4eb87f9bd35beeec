// The work that a tick takes, in counts. bench/ has the times.

import {
  assert,
  countCalls,
  every,
  interval,
  readerWakeups,
  sleep,
  sleepUntil,
  timeoutSignal,
} from "../support/scope.ts";
import { isolatedTest, ROOT } from "../support/subprocess.ts";

isolatedTest("pending timers add almost no calls to a tick", async () => {
  const takeCalls = await countCalls();
  const medianCalls = async () => {
    const counts = [];
    for await (const _ of interval(2)) {
      await sleep(0.2);
      if (counts.push((await takeCalls()).total) === 30) break;
    }
    return counts.toSorted((a, b) => a - b)[15];
  };
  const alone = await medianCalls();
  await sleep(1, { spin: "auto" });
  for (const options of [{ slack: 5000 }, { slack: 1e7 }, {}]) {
    for (let index = 0; index < 20_000; index++) {
      timeoutSignal(600_000 + index / 5, options);
    }
    const beside = await medianCalls();
    assert.ok(beside < 2 * alone, `${beside} calls against ${alone}`);
  }
});

isolatedTest(
  "slack spares the reader's wake-ups on the wall clock",
  async () => {
    await sleep(1);
    for (let round = 0; round < 3; round++) {
      const [before, start] = [readerWakeups(), Date.now() + 50];
      await Promise.all(Array.from(
        { length: 200 },
        (_, index) => sleepUntil(start + 2 * index, { slack: 1000 }),
      ));
      const wakeups = readerWakeups() - before;
      // The reader rings again, at doubling intervals, for a thread that is held up.
      const retries = Math.log2(Math.max(1, (Date.now() - start - 1000) / 10));
      assert.ok(wakeups <= 10 + retries, `${wakeups} wake-ups`);
    }
  },
);

for (const beside of ["nothing", "a loop of sleep(0)"]) {
  isolatedTest(
    `on web timers, a pacer beside ${beside} queues few spare tasks`,
    async (beside, root) => {
      const { ScriptedBackend } = await import(
        `${root}/tests/support/scripted_backend.ts`
      );
      const takeCalls = await countCalls();
      using backend = new ScriptedBackend("web");
      let [deliveries, isRunning] = [0, beside !== "nothing"];
      using _pacer = every(0.5, () => deliveries++, { missed: "burst" });
      (async () => {
        for (; isRunning; deliveries++) backend.world.work(await sleep(0) ?? 1);
      })();
      await backend.run(500);
      isRunning = false;
      const tasks = (await takeCalls()).of(
        "backends/event_loop.ts",
        "queueTask",
      );
      assert.ok(
        0 < tasks && tasks < 5 * deliveries,
        `${tasks} tasks for ${deliveries} deliveries`,
      );
    },
    { args: [beside, `file://${ROOT}`] },
  );
}

isolatedTest(
  "a job that is behind, and awaits, gets few tasks that it cannot use",
  async (root) => {
    const { ScriptedBackend } = await import(
      `${root}/tests/support/scripted_backend.ts`
    );
    const takeCalls = await countCalls();
    for (
      const wait of [
        () => sleep(0),
        () => sleep(0.01),
        () => new Promise(setImmediate),
      ]
    ) {
      using backend = new ScriptedBackend("tasks");
      let calls = 0;
      using _job = every(0.01, () => ++calls && wait(), { missed: "burst" });
      backend.world.work(50);
      await takeCalls();
      await backend.run(20);
      const tasks = (await takeCalls()).of(
        "backends/event_loop.ts",
        "queueTask",
      );
      assert.ok(
        0 < tasks && tasks < 8 * calls,
        `${tasks} tasks for ${calls} calls of ${wait}`,
      );
    }
  },
  { args: [`file://${ROOT}`] },
);

isolatedTest("the usual waitSync() takes once for each tick", async () => {
  const takeCalls = await countCalls();
  using ticker = interval(2);
  const takes = [];
  while (takes.length < 31) {
    await takeCalls();
    ticker.reset();
    ticker.waitSync();
    takes.push((await takeCalls()).of("timers/setting.ts", "take"));
  }
  assert.equal(takes.toSorted((a, b) => a - b)[15], 1);
});
