// A process ends as it would have without ktimer.

import {
  assert,
  clockSteps,
  delay,
  every,
  HOUR,
  interval,
  Itimer,
  nextMessage,
  sleep,
  startWorker,
  timeoutSignal,
  Timer,
  track,
  tuneThread,
} from "../support/scope.ts";
import {
  deno,
  isolatedTest,
  MOD,
  OLDEST_DENO,
  program,
  restartWith,
  start,
  tempDir,
} from "../support/subprocess.ts";

async function endInFullFlight(how, isTuned) {
  if (isTuned) tuneThread();
  const persistent = how !== "return";
  const sources = [
    new Timer({ persistent }),
    new Timer({ persistent, spin: 0.01 }),
    new Itimer("real", { persistent }),
  ];
  for (const source of sources) {
    source.set({ value: 0.05, interval: 0.05 });
    (async () => {
      for await (const _ of source);
    })();
  }
  new Timer().wait();
  if (persistent) {
    await nextMessage(startWorker(async () => {
      for await (const { count, overrun } of interval(0.05)) {
        if (count === overrun + 1) postMessage("ticking");
      }
    }));
  }
  await delay(20);
  console.log("in flight");
  if (how === "exit") Deno.exit(3);
  if (how === "throw") throw new Error("on purpose");
}

for (const [how, code] of Object.entries({ return: 0, exit: 3, throw: 1 })) {
  Deno.test(`with 20 kHz timers in flight, ${how} gives status ${code}`, async () => {
    for (const isTuned of [false, true]) {
      const result = await program(endInFullFlight, { args: [how, isTuned] })
        .ends();
      assert.deepEqual([result.code, result.signal, result.stdout], [
        code,
        null,
        "in flight\n",
      ]);
    }
  });
}

for (const signal of ["SIGINT", "SIGTERM"]) {
  Deno.test(`with 20 kHz timers in flight, ${signal} kills as usual`, async () => {
    for (const isTuned of [false, true]) {
      await using child = program(endInFullFlight, { args: ["wait", isTuned] });
      await child.prints(/in flight/);
      child.kill(signal);
      assert.equal((await child.ends()).signal, signal);
    }
  });

  Deno.test(`${signal} kills a process that is in waitSync`, async () => {
    await using child = program(() => {
      console.log("blocking");
      new Timer().waitSync({ timeout: HOUR });
    });
    await child.prints(/blocking/);
    child.kill(signal);
    assert.equal((await child.ends()).signal, signal);
  });
}

isolatedTest(
  "nothing but an armed, awaited, persistent timer holds the process",
  async () => {
    const armed = (options) => {
      const timer = new Timer(options);
      timer.set({ value: HOUR });
      return timer;
    };
    const awaited = (options) => {
      const timer = armed(options);
      track(timer.wait());
      return timer;
    };
    armed();
    new Timer().wait();
    awaited({ persistent: false });
    awaited().unref();
    awaited().disarm();
    awaited().close();
    const cancel = new AbortController();
    track(armed().wait({ signal: cancel.signal }));
    cancel.abort();
    sleep(HOUR, { persistent: false });
    interval(1, { persistent: false }).next();
    timeoutSignal(HOUR);
    timeoutSignal(HOUR, { signal: AbortSignal.timeout(1e7) });
    armed({ signal: AbortSignal.timeout(1e7) });
    timeoutSignal(Infinity);
    every(1, () => {}).unref();
    every(1, () => {}).pause();
    every(1n, () => {}, { persistent: false });
    clockSteps();
    clockSteps({ persistent: false }).next();
    tuneThread();
    // A timeout that a timer shares with a wait, or with other code, that has ended.
    for (
      const derive of [
        (signal) => signal,
        (signal) => AbortSignal.any([signal]),
      ]
    ) {
      const signal = derive(AbortSignal.timeout(1e7));
      const sharing = new Timer({ signal });
      sharing.set({ value: 1 });
      await sharing.wait({ signal });
      signal.addEventListener("abort", track);
      signal.removeEventListener("abort", track);
    }
    const taken = new Timer();
    taken.set({ value: 1, interval: 1 });
    for await (const _ of taken) break;
    const once = new Timer();
    once.set({ value: 1 });
    await Promise.race([once.wait(), once.wait()]);
  },
);

isolatedTest(
  "an armed, awaited timer holds the process, also after unref and ref",
  async () => {
    const timer = new Timer({ persistent: false });
    const first = timer.wait();
    timer.ref();
    timer.set({ value: 20 });
    await first;
    timer.set({ value: 20 });
    const second = timer.wait();
    timer.unref();
    timer.unref();
    timer.ref();
    assert.equal((await second).count, 1);
  },
);

isolatedTest(
  "a wait's own AbortSignal.timeout() holds the process until it ends the wait",
  async () => {
    const signal = AbortSignal.timeout(20);
    await assert.rejects(new Timer().wait({ signal }), {
      name: "TimeoutError",
    });
  },
);

Deno.test("an endless sleep, every() and clockSteps() each hold the process", async () => {
  for (
    const way of [
      "sleep(Infinity)",
      "every(HOUR, () => {})",
      "every(1, () => new Promise(() => {}))",
      "clockSteps().next()",
    ]
  ) {
    const body =
      `() => { ${way}; sleep(50, { persistent: false }).then(() => Deno.exit(7)); }`;
    assert.equal((await program(body).ends()).code, 7, way);
  }
});

isolatedTest(
  "an error that the program handles does not stop other timers",
  async () => {
    let errors = 0;
    addEventListener(
      "unhandledrejection",
      (event) => event.preventDefault(errors++),
    );
    addEventListener("error", (event) => event.preventDefault(errors++));
    const fail = () => assert.fail("on purpose");
    sleep(0).then(fail);
    timeoutSignal(0).onabort = fail;
    await sleep(0);
    await sleep(5);
    assert.equal(errors, 2);
  },
);

Deno.test("--watch restarts leave nothing behind", async () => {
  using dir = tempDir();
  const source = (round) => `
    import { Itimer, Timer, resources, sleep } from "${
    import.meta.resolve("../support/scope.ts")
  }";
    const [timer, itimer] = [new Timer(), new Itimer("real")];
    for (const source of [timer, itimer]) source.set({ value: 1, interval: 1 });
    // Deno itself leaks descriptors when it ends a module in a top-level await.
    Promise.all([itimer.wait(), sleep(1)]).then(async () => {
      console.log("round ${round}", JSON.stringify(resources()));
      for await (const _ of timer);
    });`;
  const file = dir.write("app.js", source(0));
  await using child = deno(["run", "-A", "--no-config", "--watch", file]);
  const reports = [];
  for (let round = 0; round < 4; round++) {
    const edit = () => round > 0 && dir.write("app.js", source(round));
    const printed = await restartWith(
      child,
      edit,
      new RegExp(`round ${round} (.*)\n`),
    );
    reports.push(JSON.parse(printed[1]));
  }
  assert.deepEqual([reports[3].timers, reports[3].threads], [2, 1]);
  assert.deepEqual(reports[3], reports[1]);
});

/** Runs a user's test file, in which `test(name, fn)` has the sanitizers on. */
async function assertPassesSanitizers(summary, source) {
  using dir = tempDir();
  const file = dir.write(
    "user_test.js",
    `const test = (name, fn) => Deno.test({ name, sanitizeOps: true, sanitizeResources: true, fn });
    ${source}`,
  );
  for (const each of [Deno.execPath(), OLDEST_DENO].filter(Boolean)) {
    const args = ["test", "--no-config", "--allow-ffi", file];
    assert.match(await start([each, ...args]).succeeds(), summary);
  }
}

Deno.test("tests that end while load() still rehearses pass the sanitizers", async () => {
  await assertPassesSanitizers(
    /31 passed/,
    `
    import { load } from "${MOD}";
    test("load", () => load());
    for (let index = 0; index < 30; index++) test("next " + index, () => {});`,
  );
});

Deno.test("a user's test that closes its timers passes the sanitizers", async () => {
  await assertPassesSanitizers(
    /4 passed/,
    `
    import { interval, Itimer, sleep, timeoutSignal, Timer } from "${MOD}";
    test("firstUse", async () => {
      using timer = new Timer();
      timer.set({ value: 1, interval: 1 });
      await timer.wait();
    });
    test("helpers", async () => {
      await sleep(1, { signal: timeoutSignal(60_000) });
      for await (const _ of interval(1)) break;
    });
    test("saturated", async () => {
      for await (const { count } of interval(2)) {
        if (count >= 30) break;
        setTimeout(() => {
          for (const end = performance.now() + 2; performance.now() < end;);
        }, 0);
      }
      timeoutSignal(60_000);
      await new Promise((resolve) => setTimeout(resolve, 10));
    });
    test("itimer", async () => {
      using itimer = new Itimer("real");
      itimer.set({ value: 1 });
      await itimer.wait();
    });`,
  );
});
