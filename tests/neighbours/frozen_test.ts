// Hardened JavaScript freezes the built-ins. An assignment then throws if the object
// inherits a property of that name, as an error does `name`.

import assert from "node:assert/strict";
import { TimerError } from "../../mod.ts";
import { deno, ROOT, tempDir } from "../support/subprocess.ts";

/** Freezes all that can be reached from the language's own globals and the web's classes. */
function freezeBuiltIns() {
  const seen = new Set([globalThis]);
  const freeze = (value) => {
    if (Object(value) !== value || seen.has(value)) return;
    seen.add(value);
    Object.freeze(value);
    freeze(Object.getPrototypeOf(value));
    for (const key of Reflect.ownKeys(value)) {
      const { value: held, get, set } = Object.getOwnPropertyDescriptor(
        value,
        key,
      );
      [held, get, set].forEach(freeze);
    }
  };
  const names = Object.getOwnPropertyNames(globalThis)
    .filter((name) =>
      /^[A-Z]/.test(name) && !/^(Deno|Buffer|GPU.*)$/.test(name)
    );
  const unnamed = [
    async () => {},
    function* () {},
    async function* () {},
    [].values(),
    new Map().values(),
    new Set().values(),
    "".matchAll(/a/g),
    ""[Symbol.iterator](),
  ];
  [...names.map((name) => globalThis[name]), ...unnamed].forEach(freeze);
}

async function useEverything(root) {
  const ktimer = await import(`${root}/mod.ts`);
  const portable = await import(`${root}/portable.ts`);
  const { FakeClock, followFakeTimers } = await import(`${root}/testing.ts`);
  const { clockSteps, Itimer, Timer, tuneThread } = ktimer;
  assert.ok(
    Object.isFrozen(Error.prototype) && Object.isFrozen(Object.prototype),
  );

  for (
    const { every, interval, sleep, sleepUntil, timeoutSignal } of [
      ktimer,
      portable,
    ]
  ) {
    await sleepUntil(new Date());
    for await (const { count } of interval({ hertz: 900 })) {
      if (count >= 3) break;
    }
    await new Promise((resolve) => {
      const loop = every(1, () => resolve(loop.close()));
    });
    using signal = timeoutSignal(1);
    await assert.rejects(sleep(1e7, { signal }), { name: "TimeoutError" });
    await assert.rejects(sleep({ secs: 1 }), /TypeError.*"secs"/);
  }
  for (const timer of [new Timer(), new Itimer("real")]) {
    using _tuning = tuneThread();
    using _steps = clockSteps();
    timer.set({ value: 1, interval: 1 });
    await timer.wait();
    timer.waitSync();
    if (timer.snapshot) Timer.restore(timer.snapshot()).close();
    timer.set({ value: 1e7 });
    const wait = timer.wait();
    timer.close();
    await assert.rejects(wait, { name: "TimerError", code: "ECANCELED" });
  }
  assert.throws(() => ktimer.load("/missing.so"), { name: "TimerError" });
  followFakeTimers()[Symbol.dispose]();
  using clock = new FakeClock();
  await Promise.all([ktimer.sleep(1e7), clock.advance(1e7)]);
}

async function useCommandLine(root, folder) {
  const { main } = await import(`${root}/cli.ts`);
  for (
    const [line, status] of Object.entries({
      "latency -i 1khz -l 3": 0,
      "latency -l 3 --json": 0,
      "doctor": 0,
      [`extract ${folder}/copy.so`]: 0,
      [`extract ${folder}/missing/copy.so`]: 1,
      "latency -i 10m": 2,
      "latency --fast": 2,
      "latency -i": 2,
      "doctor now": 2,
    })
  ) assert.equal(await main(line.split(" ")), status, line);
}

for (const body of [useEverything, useCommandLine]) {
  for (const order of ["before", "after"]) {
    Deno.test(`${body.name} works with the built-ins frozen ${order} the import`, async () => {
      using dir = tempDir();
      const file = dir.write(
        "app.js",
        `import assert from "node:assert/strict";
        import "node:module"; // Deno 2.9 cannot start this once they are frozen.
        ${
          order === "after"
            ? `import "${ROOT}/mod.ts"; import "${ROOT}/cli.ts";`
            : ""
        }
        (${freezeBuiltIns})();
        await (${body})(...${JSON.stringify([ROOT, dir.path])});`,
      );
      await deno(["run", "-A", "--no-config", file]).succeeds();
    });
  }
}

Deno.test("a TimerError's name is an ordinary property of its own", () => {
  const error = new TimerError("failed");
  assert.deepEqual(Object.keys(error), ["code", "errno", "syscall", "name"]);
  assert.deepEqual(Object.getOwnPropertyDescriptor(error, "name"), {
    value: "TimerError",
    writable: true,
    enumerable: true,
    configurable: true,
  });
});
