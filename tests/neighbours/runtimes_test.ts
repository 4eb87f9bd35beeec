// A library that depends on the portable entry may be run by Node or Bun.

import assert from "node:assert/strict";
import { testInRuntimes } from "../support/runtimes.ts";
import { start } from "../support/subprocess.ts";

const NAME = "@ktimer/ktimer";

async function job(assert, main, portable, testing) {
  const { every, interval, now, sleep, sleepUntil, timeoutSignal } = portable;
  assert.equal(portable.timerSource(), "web");
  const before = now();
  await sleep(2);
  for await (const { count } of interval({ hertz: 1000 })) {
    if (count >= 3) break;
  }
  assert.ok(now() - before >= 5_000_000n);
  const date = new Date(Date.now() + 3);
  await sleepUntil(date);
  assert.ok(
    Date.now() >= date && now("realtime") >= BigInt(+date) * 1_000_000n,
  );
  await sleep(1, { clock: "realtime" });
  const ticker = interval(1);
  await ticker.wait();
  ticker[Symbol.dispose]();

  await assert.rejects(sleep(1e7, { signal: timeoutSignal(1) }), {
    name: "TimeoutError",
  });
  await assert.rejects(sleep(1e7, { signal: AbortSignal.timeout(1) }), {
    name: "TimeoutError",
  });
  const stop = new AbortController();
  stop.signal.onabort = (event) => event.stopImmediatePropagation();
  const stopped = sleep(1e7, { signal: stop.signal });
  stop.abort(new Error("stopped"));
  await assert.rejects(stopped, /stopped/);
  await assert.rejects(sleep({ secs: 1 }), /TypeError.*received \{ secs: 1 \}/);

  // A callback's error is uncaught, and the loop goes on if that is handled.
  await new Promise((resolve) => {
    let errors = 0;
    const loop = every(1, () => {
      throw new Error("from callback");
    });
    process.on("uncaughtException", function count(error) {
      if (error.message !== "from callback") throw error;
      if (++errors < 2) return;
      loop.close();
      process.off("uncaughtException", count);
      resolve();
    });
  });

  const clock = new testing.FakeClock();
  const start = now();
  const naps = [sleep({ hours: 1 }), main.sleep(5), interval(10).next()];
  await clock.advance({ hours: 1 });
  await Promise.all(naps);
  assert.equal(now() - start, 3_600_000_000_000n);
  clock[Symbol.dispose]();
  const following = testing.followFakeTimers();
  await sleep(2);
  following[Symbol.dispose]();

  const refusal = { name: "TimerError", code: "ENOSYS", message: /portable/ };
  await assert.rejects(main.sleep(1), refusal);
  for (
    const use of [
      () => main.now(),
      () => main.load(),
      () => main.load("/some.so"),
      () => main.interval(1),
      () => main.tuneThread(),
      () => main.clockSteps(),
      () => new main.Timer(),
      () => new main.Itimer("real"),
    ]
  ) assert.throws(use, refusal);

  // None of these may hold the process.
  timeoutSignal(1e7)[Symbol.dispose]();
  timeoutSignal(1e7);
  sleep(1e7, { persistent: false });
  every(1, () => {}).unref();
  console.log("reached the end");
}

const MODULES = [
  "node:assert/strict",
  NAME,
  `${NAME}/portable`,
  `${NAME}/testing`,
];
const PROGRAMS = {
  "app.mjs": `(${job})(${MODULES.map((name) => `await import("${name}")`)})`,
  "app.cjs": `(${job})(${MODULES.map((name) => `require("${name}")`)})`,
};

testInRuntimes(
  ["node", "bun"],
  "the tarball runs on web timers, by import and require",
  async ([runtime], dir) => {
    for (const [file, source] of Object.entries(PROGRAMS)) {
      assert.equal(
        await start([runtime, dir.write(file, source)], { cwd: dir.path })
          .succeeds(),
        "reached the end\n",
      );
    }
    const manifest = `${dir.path}/node_modules/${NAME}/package.json`;
    assert.equal(
      JSON.parse(Deno.readTextFileSync(manifest)).engines.node,
      ">=22",
    );
  },
);
