import {
  assert,
  clockSteps,
  delay,
  descriptors,
  eventually,
  follow,
  HOUR,
  interval,
  Itimer,
  nextMessage,
  now,
  readerThreads,
  resources,
  sleep,
  startDenoSignals,
  startWorker,
  threadCpuClock,
  Timer,
  tuneThread,
  US,
} from "../support/scope.ts";
import { copyPackage } from "../deploy/main_job.ts";
import { isolatedTest, program, tempDir } from "../support/subprocess.ts";

isolatedTest(
  "timers run in several Workers at once, without crosstalk",
  async () => {
    const workers = [301, 502, 703, 904].map((micros) =>
      startWorker(async (micros) => {
        using silent = new Timer();
        silent.set({ value: HOUR });
        silent.wait().then(() => postMessage("crosstalk"), () => {});
        using timer = new Timer();
        const period = BigInt(micros) * US;
        timer.set({ value: period, interval: period });
        await follow(timer, period, 50);
        postMessage(micros);
      }, micros)
    );
    assert.deepEqual(await Promise.all(workers.map(nextMessage)), [
      301,
      502,
      703,
      904,
    ]);
    workers.forEach((worker) => worker.terminate());
  },
);

isolatedTest(
  "200 Workers terminated in full flight leave nothing behind",
  async () => {
    startDenoSignals();
    const round = async (isTuned) => {
      const worker = startWorker(async (isTuned) => {
        if (isTuned) tuneThread();
        clockSteps().next();
        sleep(HOUR);
        const loops = [
          interval(0.05),
          interval(1000n),
          interval(0.1, { spin: 0.02 }),
        ];
        await Promise.all(loops.map((ticker) => ticker.next()));
        postMessage("ticking");
        await Promise.all(loops.map(async (ticker) => {
          for await (const _ of ticker);
        }));
      }, isTuned);
      await nextMessage(worker);
      worker.terminate();
    };
    await round();
    await eventually(() =>
      assert.deepEqual([resources().threads, resources().timers], [0, 0])
    );
    const before = resources();
    for (let pair = 0; pair < 100; pair++) {
      await Promise.all([
        round(false),
        round(true),
      ]);
    }
    await eventually(() => assert.deepEqual(resources(), before));
  },
  { timeLimit: 400_000 },
);

isolatedTest(
  "a Worker that closes itself, or throws, frees its timers",
  async () => {
    await sleep(0);
    const { timers } = resources();
    for (const how of ["close", "throw"]) {
      const worker = startWorker(async (how) => {
        globalThis.kept = [interval(0.05), new Itimer("real")];
        await globalThis.kept[0].next();
        postMessage("ticking");
        if (how === "close") close();
        else throw new Error("on purpose");
      }, how);
      worker.onerror = (event) => event.preventDefault();
      await nextMessage(worker);
      await eventually(() => assert.equal(resources().timers, timers));
      await eventually(() => new Itimer("real").close());
    }
  },
);

isolatedTest(
  "importing ktimer loses no message that was posted to a new Worker",
  async () => {
    for (let round = 0; round < 5; round++) {
      const worker = startWorker(() => {
        globalThis.onmessage = ({ data }) => postMessage(data);
      });
      worker.postMessage(round);
      assert.equal(await nextMessage(worker), round);
      worker.terminate();
    }
  },
);

for (
  const use of [
    // Not a top-level await, with which Deno leaks them by itself.
    () => {
      sleep(HOUR);
      sleep(1).then(() => setTimeout(() => postMessage(null), 5));
    },
    () => setTimeout(() => postMessage(threadCpuClock()), 5),
    () => setTimeout(() => postMessage(now()), 5),
  ]
) {
  isolatedTest(
    `an idle Worker leaves none of Deno's descriptors open after ${
      `${use}`.replace(/\s+/g, " ")
    }`,
    async (use) => {
      const round = async () => {
        const worker = startWorker(use);
        await nextMessage(worker);
        await delay(20);
        worker.terminate();
        await eventually(() => assert.equal(resources().threads, 0));
      };
      const eventDescriptors = () =>
        [...descriptors().values()].filter((target) => /\[event/.test(target))
          .length;
      await round();
      const before = eventDescriptors();
      for (let index = 0; index < 5; index++) await round();
      assert.ok(eventDescriptors() <= before);
    },
    { args: [`${use}`] },
  );
}

Deno.test("Workers that start together share one copy of the embedded library", async () => {
  using dir = tempDir();
  await copyPackage(dir.path, ["mod.ts", "src"]);
  // Each finds the library absent before any of them has loaded it.
  const file = dir.write(
    "worker.js",
    `import { sleep } from "./mod.ts";
    onmessage = async ({ data: arrived }) => {
      const { fromBase64 } = Uint8Array;
      Uint8Array.fromBase64 = (text) => {
        Atomics.add(arrived, 0, 1);
        while (Atomics.load(arrived, 0) < 4) Atomics.wait(arrived, 1, 0, 1);
        return fromBase64(text);
      };
      await sleep(1);
      postMessage(null);
    };`,
  );
  await program(async (url) => {
    const arrived = new Int32Array(new SharedArrayBuffer(8));
    const workers = [1, 2, 3, 4].map(() => new Worker(url, { type: "module" }));
    for (const worker of workers) worker.postMessage(arrived);
    await Promise.all(workers.map(nextMessage));
    assert.deepEqual([arrived[0], readerThreads().length], [4, 1]);
    for (const worker of workers) worker.terminate();
  }, { args: [`file://${file}`] }).succeeds();
});

isolatedTest(
  "a Worker's loop of waitSync() gets messages if it awaits sleep(0)",
  async () => {
    const worker = startWorker(async () => {
      let setPoint = null;
      globalThis.onmessage = ({ data }) => setPoint = data;
      using ticker = interval(2);
      postMessage("running");
      while (setPoint === null) {
        ticker.waitSync();
        await sleep(0);
      }
      postMessage(setPoint);
    });
    await nextMessage(worker);
    await delay(20);
    worker.postMessage(7);
    assert.equal(await nextMessage(worker), 7);
    worker.terminate();
  },
);
