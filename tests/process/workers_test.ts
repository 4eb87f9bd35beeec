import {
  assert,
  clockSteps,
  descriptors,
  eventually,
  follow,
  HOUR,
  interval,
  Itimer,
  nextMessage,
  resources,
  sleep,
  startDenoSignals,
  startWorker,
  Timer,
  tuneThread,
  US,
} from "../support/scope.ts";
import { isolatedTest } from "../support/subprocess.ts";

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

isolatedTest(
  "an idle Worker that ends leaves none of Deno's descriptors open",
  async () => {
    const round = async () => {
      // Not a top-level await, with which Deno leaks them by itself.
      const worker = startWorker(() => {
        sleep(HOUR);
        sleep(1).then(() => setTimeout(() => postMessage(null), 5));
      });
      await nextMessage(worker);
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
);
