// What jobs and timeouts keep of the request that made them, and show to async hooks.

import { assert, every, timeoutSignal } from "../support/scope.ts";
import { testInRuntimes } from "../support/runtimes.ts";
import { isolatedTest, program, ROOT, start } from "../support/subprocess.ts";

/** It runs in other runtimes too, so it closes over nothing. */
async function checkLetGo({ every, timeoutSignal }, FakeClock) {
  const { AsyncLocalStorage } = await import("node:async_hooks");
  const { default: assert } = await import("node:assert/strict");
  const clock = FakeClock && new FakeClock();
  const pause = () => new Promise((resolve) => setTimeout(resolve, 5));
  const pass = () => clock?.advance(5) ?? pause();
  const storage = new AsyncLocalStorage();
  const kept = [];
  const called = new Set();
  // The stack of any AbortError keeps the closures of whoever aborted.
  const closeOnceCalled = async (job) => {
    while (!called.has(job)) await pass();
    job.close();
  };
  const uses = {
    "a closed job": (request) => {
      const job = every(1e6, () => request);
      return [job, () => job.close()];
    },
    "a closed job that was called, and has a signal": (request) => {
      const job = every(1, async () => {
        await null;
        called.add(job);
        return request;
      });
      job.signal.onabort = null;
      return [job, closeOnceCalled];
    },
    "a signal that has fired": () => {
      const signal = timeoutSignal(1);
      return [signal, async () => {
        while (!signal.aborted) await pass();
      }];
    },
    "a signal that was disposed of": () => {
      const signal = timeoutSignal(1e6);
      return [signal, () => signal[Symbol.dispose]()];
    },
  };
  const serve = async (use) => {
    const request = {};
    const [timer, end] = storage.run(request, use, request);
    kept.push(timer);
    await end(timer);
    return new WeakRef(request);
  };
  for (const [name, use] of Object.entries(uses)) {
    const request = await serve(use);
    for (let round = 0; round < 5; round++) {
      await pause();
      gc();
    }
    assert.equal(request.deref(), undefined, `${name} keeps its request`);
  }
  assert.equal(kept.length, 4);
}

for (const time of ["the kernel", "web timers", "a FakeClock"]) {
  Deno.test(`on ${time}, finished timers let go of their requests`, async () => {
    const flags = ["-A", "--v8-flags=--expose-gc"];
    if (time === "web timers") flags.push("--deny-ffi");
    await program(
      `async (root, isFake) => (${checkLetGo})(
        await import(root + "/portable.ts"),
        isFake && (await import(root + "/testing.ts")).FakeClock || null,
      )`,
      { args: [`file://${ROOT}`, time === "a FakeClock"], flags },
    ).succeeds();
  });
}

isolatedTest("a hook may call hasRef() as a resource is made", async () => {
  const { createHook } = await import("node:async_hooks");
  const resources = new Map();
  createHook({
    init(_id, type, _trigger, resource) {
      resource.hasRef?.();
      resources.set(type, resource);
    },
  }).enable();
  using _timeout = timeoutSignal(1e6);
  using job = every(1e6, () => {});
  assert.equal(resources.get("ktimer.timeoutSignal").hasRef(), false);
  assert.equal(resources.get("ktimer.every").hasRef(), true);
  job.unref();
  assert.equal(resources.get("ktimer.every").hasRef(), false);
});

testInRuntimes(
  ["node"],
  "finished timers let go of their requests",
  async (node, dir) => {
    const file = dir.write(
      "app.mjs",
      `await (${checkLetGo})(await import("@ktimer/ktimer/portable"));`,
    );
    await start([...node, "--expose-gc", file]).succeeds();
  },
);

testInRuntimes(
  ["node"],
  "Jest finds only the jobs that hold the process",
  async (node, dir) => {
    const jest = async (statements) => {
      dir.write(
        "open.test.mjs",
        `import { every, sleep, timeoutSignal } from "@ktimer/ktimer/portable";
      test("it", async () => { ${statements}; await sleep(2); });`,
      );
      const { stdout, stderr } = await start([
        ...[
          ...node,
          "--experimental-vm-modules",
          "node_modules/jest/bin/jest.js",
        ],
        ...["--detectOpenHandles", "--forceExit", "--testRegex=test.mjs$"],
      ], { cwd: dir.path }).ends();
      assert.match(stderr, /1 passed/);
      return stdout + stderr;
    };
    assert.doesNotMatch(
      await jest("every(1, () => {}).unref(); timeoutSignal(1e6)"),
      /open handle/,
    );
    assert.match(await jest("every(1, () => {})"), /ktimer\.every/);
  },
  ["jest@30.5.2"],
);
