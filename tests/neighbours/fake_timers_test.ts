// Web timers beside libraries of fake timers, which ktimer has not been told to follow.

import assert from "node:assert/strict";
import { testInRuntimes } from "../support/runtimes.ts";
import { start } from "../support/subprocess.ts";

const PORTABLE = "@ktimer/ktimer/portable";

/** `install` returns a function that takes them away again. */
async function outliveFakes(assert, load, install, order) {
  let uninstall = order === "fakes first" ? install() : undefined;
  const { every, interval, now, sleep, sleepUntil, timerSource } = await load();
  assert.equal(timerSource(), "web");
  let [latest, calls] = [0n, 0];
  const checkNow = () => assert.ok(latest <= (latest = now()), "went back");
  const job = every(1, () => {
    checkNow();
    calls++;
  });
  if (uninstall === undefined) await sleep(5);
  const pending = [sleep(3), sleep(60)];
  checkNow();

  uninstall ??= install();
  checkNow();
  const start = now();
  await sleep(5);
  assert.ok(now() - start >= 5_000_000n, "early");
  const ticker = interval(2);
  assert.ok(ticker.waitSync().count >= 1);
  ticker.close();
  pending.push(sleep(20), sleep(0));
  checkNow();
  uninstall();

  checkNow();
  await Promise.all(pending);
  for (const before = calls; calls < before + 3;) await sleep(1);
  job.close();
  const date = Date.now() + 5;
  await sleepUntil(date);
  assert.ok(Date.now() >= date, "early");
  console.log("reached the end");
}

const LIBRARIES = {
  "@sinonjs/fake-timers": ({ install }) => {
    const clock = install();
    clock.tick(1e6);
    return () => clock.uninstall();
  },
  "node:test": ({ mock }) => {
    mock.timers.enable();
    return () => mock.timers.reset();
  },
};

const sourceOf = (library, install, order, load = `import("${PORTABLE}")`) =>
  `import assert from "node:assert/strict";
  import * as library from "${library}";
  (${outliveFakes})(assert, async () => ${load}, () => (${install})(library), "${order}");`;

testInRuntimes(
  ["node", "bun", "deno"],
  "waits go on during and after fake timers",
  async (command, dir) => {
    const here = { cwd: dir.path };
    for (const [library, install] of Object.entries(LIBRARIES)) {
      if (library === "node:test" && /bun[^/]*$/.test(command[0])) continue;
      for (const order of ["fakes first", "import first"]) {
        const file = dir.write("app.mjs", sourceOf(library, install, order));
        assert.equal(
          await start([...command, file], here).succeeds(),
          "reached the end\n",
          `${library}, ${order}`,
        );
      }
    }
  },
  ["@sinonjs/fake-timers@15.0.0"],
);

testInRuntimes(
  ["node"],
  "a CommonJS bundle outlives fake timers",
  async (command, dir) => {
    const here = { cwd: dir.path };
    await start([
      ...["npx", "esbuild", PORTABLE, "--bundle", "--platform=node"],
      "--outfile=bundle.cjs",
    ], here).succeeds();
    const load = `(await import("./bundle.cjs")).default`;
    for (const [library, install] of Object.entries(LIBRARIES)) {
      for (const order of ["fakes first", "import first"]) {
        const source = sourceOf(library, install, order, load);
        assert.equal(
          await start([...command, dir.write("app.mjs", source)], here)
            .succeeds(),
          "reached the end\n",
        );
      }
    }
  },
  ["@sinonjs/fake-timers@15.0.0", "esbuild@0.25.0"],
);

testInRuntimes(["bun"], "waits outlive its own fakes", async ([bun], dir) => {
  const install = ({ jest }) => {
    jest.useFakeTimers();
    jest.advanceTimersByTime(1e6);
    return () => jest.useRealTimers();
  };
  for (const order of ["fakes first", "import first"]) {
    const file = dir.write(
      "app.test.mjs",
      `import assert from "node:assert/strict";
      import * as library from "bun:test";
      library.test("waits", () => (${outliveFakes})(assert,
        () => import("${PORTABLE}"), () => (${install})(library), "${order}"), 100_000);`,
    );
    const output = await start([bun, "test", file], { cwd: dir.path })
      .succeeds();
    assert.match(output, /reached the end\n/);
  }
});
