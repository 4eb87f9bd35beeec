// Timers go on, and hold nothing up, whatever else the program does.

import {
  assert,
  delay,
  descriptors,
  eventually,
  every,
  follow,
  HOUR,
  interval,
  MS,
  now,
  sleep,
  sleepUntil,
  startDenoSignals,
  timeoutSignal,
  tuneThread,
} from "../support/scope.ts";
import { lacks } from "../deploy/main_job.ts";
import {
  deno,
  IS_DENO_2_8,
  isolatedTest,
  MOD,
  NO_MOCK_TIMERS,
  program,
  start,
  tempDir,
  testUnless,
} from "../support/subprocess.ts";

for (
  const statement of [
    "using s = timeoutSignal(5000)",
    "timeoutSignal(0)",
    "timeoutSignal(1); busy(5n * MS)",
    "sleep(0, { persistent: false })",
    "every(0.1, () => {}).unref(); busy(MS)",
    "using t = new Timer(); t.set({ value: 1n })",
  ]
) {
  Deno.test(`a beforeExit listener runs once with: ${statement}`, async () => {
    const body =
      `() => process.on("beforeExit", () => { ${statement}; console.log("ran"); })`;
    assert.equal(await program(body).succeeds(), "ran\n");
  });
}

const TESTING = import.meta.resolve("../../testing.ts");

for (
  const [statement, skip] of [
    [""],
    ["await sleep(3)"],
    ["await delay(5)"],
    ["new FakeClock()"],
    ["mock.timers.enable()", NO_MOCK_TIMERS],
  ]
) {
  const name = `a beforeExit listener runs once after: load(); ${statement}`;
  testUnless(skip, name, async () => {
    const body = `async () => {
      const { FakeClock } = await import("${TESTING}");
      const { mock } = await import("node:test");
      process.on("beforeExit", () => console.log("ran"));
      load();
      ${statement};
    }`;
    assert.equal(await program(body).succeeds(), "ran\n");
  });
}

isolatedTest("timers work again when beforeExit finds more to do", () => {
  let ticks = 0;
  every(1, () => ticks++).unref();
  process.once("beforeExit", () => {
    const before = ticks;
    const keeper = setInterval(() => {
      if (ticks > before + 5) clearInterval(keeper);
    }, 5);
    process.once("beforeExit", () => sleep(5).then(() => Deno.exitCode = 0));
  });
  Deno.exitCode = 1;
});

for (const isTuned of [false, true]) {
  isolatedTest(
    `destroying every active handle stops no timer${isTuned ? ", tuned" : ""}`,
    async (isTuned) => {
      if (isTuned) tuneThread();
      const pending = sleep(20);
      await sleep(1);
      for (const handle of process._getActiveHandles()) handle.destroy?.();
      await Promise.all([pending, sleep(1), follow(interval(1), MS, 5)]);
    },
    { args: [isTuned] },
  );
}

const THROWERS = {
  "an every callback": "k.every(5, once(fail))",
  "a timeoutSignal's listener": "k.timeoutSignal(5).onabort = fail",
  "a listener that an every callback triggers":
    "k.every(5, once(() => reportError(new Error('on purpose'))))",
  "a reaction": "k.sleep(5).then(() => reportError(new Error('on purpose')))",
  "the middle of a batch":
    "[null, fail, null].map((listener) => k.timeoutSignal(0).onabort = listener)",
};

for (const [name, statement] of Object.entries(THROWERS)) {
  Deno.test(`in the REPL, timers go on after a throw from ${name}`, async () => {
    await using repl = deno(["repl", "-A", "--no-config"], {
      stdin: "piped",
      timeLimit: 30_000,
    });
    const enter = (line) => repl.write(`${line}\n`);
    await enter(`const k = await import("${MOD}");`);
    await enter(`const fail = () => { throw new Error("on purpose"); };`);
    await enter(
      `let calls = 0; const once = (first) => () => calls++ || first();`,
    );
    await enter(`let ticks = 0; k.every(5, () => ticks++); ${statement};`);
    // The REPL runs its event loop again at the next line.
    await repl.prints(/Uncaught/);
    await enter(`const [a, b] = [ticks, calls];`);
    await enter(
      `while (ticks < a + 3 || (b > 0 && calls < b + 3)) await new Promise((r) => setTimeout(r, 5));`,
    );
    await enter(
      `console.log("sl" + "ept", await Promise.all([k.sleep(5), k.sleep(5)]));`,
    );
    await repl.prints(/slept/);
  });
}

testUnless(
  lacks("script"),
  "a tuned thread's ticks do not break Deno's permission prompt",
  async () => {
    using dir = tempDir();
    const file = dir.write(
      "app.js",
      `import { every, sleep, tuneThread } from "${MOD}";
      tuneThread();
      using _ticks = every(5, () => {});
      await sleep(20);
      console.log("granted", typeof Deno.env.get("PATH"));`,
    );
    const command = `'${Deno.execPath()}' run --no-config --allow-ffi ${file}`;
    await using terminal = start(["script", "-qec", command, "/dev/null"], {
      stdin: "piped",
    });
    await terminal.prints(/Allow\?/);
    // Deno discards what is typed just after it asks.
    const typing = setInterval(
      () => terminal.write("y\n").catch(() => {}),
      300,
    );
    await terminal.prints(/granted string/).finally(() =>
      clearInterval(typing)
    );
  },
);

isolatedTest(
  "a long spin holds neither the process nor the event loop",
  async () => {
    sleep(HOUR, { spin: HOUR - 10n * MS, persistent: false });
    await delay(30);
    const signal = AbortSignal.timeout(20);
    await assert.rejects(sleep(HOUR, { spin: HOUR, signal }), {
      name: "TimeoutError",
    });
    const deadline = now() + 30n * MS;
    await sleep(30, { spin: 29 });
    assert.ok(now() >= deadline);
  },
);

isolatedTest(
  "deliveries keep their order while setImmediate is mocked",
  async () => {
    const { mock } = await import("node:test");
    mock.timers.enable();
    const [order, start] = [[], now() + MS];
    await Promise.all(
      [3, 1, 2, 1].map((milliseconds, index) =>
        sleepUntil(start + BigInt(milliseconds)).then(() => {
          process.nextTick(() => order.push(index));
        })
      ),
    );
    await sleep(1);
    assert.deepEqual(order, [1, 3, 2, 0]);
  },
  { skip: NO_MOCK_TIMERS },
);

isolatedTest("the default path opens no socket or pipe", async () => {
  startDenoSignals();
  const before = descriptors();
  await Promise.all([sleep(1), sleep(1), timeoutSignal(1)]);
  await eventually(() => {
    const added = [...descriptors()].filter(([fd]) => !before.has(fd));
    assert.deepEqual(added.map(([, target]) => target), [
      "anon_inode:[signalfd]",
    ]);
  });
});

for (
  const statement of [
    "every(5, exit)",
    "sleep(5).then(exit)",
    "timeoutSignal(5).onabort = exit",
  ]
) {
  Deno.test(`under --watch, Deno.exit() ends the run from: ${statement}`, async () => {
    using dir = tempDir();
    const file = dir.write(
      "app.js",
      `import { every, sleep, timeoutSignal } from "${MOD}";
      const exit = () => Deno.exit();
      every(1, () => {});
      ${statement};`,
    );
    // The watcher reports on standard error.
    const prefix = ["sh", "-c", 'exec "$@" 2>&1', "sh"];
    await using child = deno(["run", "-A", "--no-config", "--watch", file], {
      prefix,
      timeLimit: 30_000,
    });
    // Deno 2.8 ends the watcher too.
    if (IS_DENO_2_8) await child.succeeds();
    else await child.prints(/Process (finished|failed|terminated)/);
  });
}

isolatedTest(
  "an unload event that the program fires itself ends nothing",
  async () => {
    await sleep(1);
    dispatchEvent(new Event("unload"));
    await follow(interval(1), MS, 20);
  },
);

for (const work of ["sleep(20)", "delay(20)"]) {
  Deno.test(`a non-persistent job lets the process end, though each ${work} outlasts its period`, async () => {
    const body = `() => {
      every(5, () => (console.log("call"), ${work}), { persistent: false });
      delay(30);
    }`;
    assert.match(await program(body).succeeds(), /^call\n/);
  });
}
