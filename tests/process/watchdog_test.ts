// watchdog(), from outside and inside the process that it watches.

import { constants } from "node:os";
import process from "node:process";
import { FakeClock, followFakeTimers } from "../../testing.ts";
import {
  assert,
  assertBetween,
  busy,
  delay,
  eventually,
  HOUR,
  libc,
  MS,
  nextMessage,
  now,
  sleep,
  startWorker,
  statusField,
  Timer,
  track,
  watchdog,
  watchdogThreads,
} from "../support/scope.ts";
import {
  isolatedTest,
  program,
  ROOT,
  tempDir,
  testUnless,
  works,
} from "../support/subprocess.ts";

const LINE =
  /^ktimer watchdog(.*): unfed for (\d+) ms, and its thread is (.*)$/;

function onlyLine(stderr) {
  const [line, ...rest] = stderr.split("\n");
  assert.match(line, LINE);
  assert.deepEqual(rest, [""]);
  const [, name, unfed, state] = LINE.exec(line);
  return { name, unfed: Number(unfed), state };
}

for (
  const [how, state] of Object.entries({
    "a loop": "using CPU",
    "waitSync": "blocked",
    "Atomics.wait": "blocked",
  })
) {
  Deno.test(`it fires through ${how}, and says that the thread is ${state}`, async () => {
    const { code, stderr } = await program((how) => {
      const timer = new Timer();
      timer.set({ value: HOUR });
      const cell = new Int32Array(new SharedArrayBuffer(4));
      watchdog(900, { action: "exit", name: "main" });
      if (how === "waitSync") timer.waitSync();
      else if (how === "Atomics.wait") Atomics.wait(cell, 0, 0);
      else for (;;);
    }, { args: [how] }).ends();
    const line = onlyLine(stderr);
    assert.deepEqual(
      [code, line.name, line.state],
      [124, ' "main"', `${state}; exiting with status 124`],
    );
    assert.ok(line.unfed >= 900);
  });
}

Deno.test("a name is escaped and cut, and may be left out", async () => {
  const names = [
    [null, ""],
    ["", ' ""'],
    [
      'a\n\x1b[2J\0"\x7f\x9b\u2028\u202e\ud800é',
      String.raw` "a\n\u001b[2J\u0000\"\u007f\u009b\u2028\u202e\ud800` + 'é"',
    ],
    ["🐕".repeat(100), ` "${"🐕".repeat(100)}"`],
    ["🐕".repeat(101), ` "${"🐕".repeat(100)}…"`],
    ["\0".repeat(500), ` "${"\\u0000".repeat(100)}…"`],
  ];
  const { code, stderr } = await program(async (...names) => {
    const dogs = names.map((name) =>
      watchdog(1, { feed: "manual", name: name ?? undefined })
    );
    while (dogs.some((dog) => dog.stalls === 0)) await sleep(1);
    // The line follows the count, and a slow write may outlast close().
    await sleep(500);
  }, { args: names.map(([name]) => name) }).ends();
  assert.equal(code, 0, stderr);
  assert.deepEqual(
    stderr.trimEnd().split("\n").map((line) => LINE.exec(line)[1]).sort(),
    names.map(([, shown]) => shown).sort(),
  );
});

isolatedTest(
  "it never acts sooner than the limit after a feeding, and counts a stall once",
  async () => {
    for (const limit of [MS / 10n, 3n * MS, 20n * MS]) {
      using dog = watchdog(limit, { feed: "manual" });
      // The event loop is running, which must not feed it.
      await eventually(() => assert.equal(dog.stalls, 1));
      for (let stalls = 1; stalls < 8; stalls++) {
        const fedAt = now();
        dog.feed();
        while (dog.stalls === stalls);
        assert.ok(now() - fedAt >= limit, "too soon");
        busy(2n * limit + BigInt(stalls) * limit / 7n);
        assert.equal(dog.stalls, stalls + 1);
      }
      dog.close();
      dog.feed();
      dog.close();
      assert.deepEqual([dog.closed, dog.stalls], [true, 8]);
    }
  },
);

isolatedTest(
  "an idle event loop feeds it, and so does feed(), before and after a stall",
  async () => {
    using dog = watchdog(1000);
    await delay(1500);
    for (const end = now() + 1500n * MS; now() < end;) dog.feed();
    assert.equal(dog.stalls, 0);
    for (const stalls of [1, 2]) {
      while (dog.stalls < stalls);
      await delay(400);
      assert.equal(dog.stalls, stalls);
    }
  },
);

function stallWith(action, listens) {
  for (const event of ["beforeunload", "unload"]) {
    addEventListener(event, () => console.log(event));
  }
  process.on("exit", () => console.log("exit"));
  if (listens) Deno.addSignalListener("SIGABRT", () => console.log("heard"));
  const RLIMIT_CORE = 4;
  libc().setrlimit(RLIMIT_CORE, new BigUint64Array(2));
  watchdog(50, { action, feed: "manual" });
  // JavaScript is free to run, and still must not.
  return delay(100_000);
}

for (
  const [action, listens, code, signal, ending] of [
    ["exit", false, 124, null, /; exiting with status 124$/],
    ["abort", false, 134, "SIGABRT", /; aborting$/],
    ["abort", true, 134, "SIGABRT", /; aborting$/],
  ]
) {
  const despite = listens ? ", despite a listener," : "";
  Deno.test(`"${action}" ends the process${despite} and runs no JavaScript`, async () => {
    const { stderr, ...result } = await program(stallWith, {
      args: [action, listens],
    }).ends();
    assert.deepEqual(result, { code, signal, stdout: "" });
    assert.match(onlyLine(stderr).state, ending);
  });
}

const AS_PID_1 = "unshare --map-root-user --fork --kill-child --pid".split(" ");
testUnless(
  !works(...AS_PID_1, "true") && "that namespace cannot be made",
  'as PID 1, "exit" gives 124 and "abort" 134',
  async () => {
    for (const [action, status] of [["exit", 124], ["abort", 134]]) {
      const { code, signal, stdout } = await program(stallWith, {
        args: [action, false],
        prefix: AS_PID_1,
      }).ends();
      assert.deepEqual([code, signal, stdout], [status, null, ""]);
    }
  },
);

Deno.test("in a Worker it watches that thread, and can end the process", async () => {
  const { code, stderr } = await program(async () => {
    startWorker(() => {
      watchdog(900, { action: "exit", name: "worker" });
      for (;;);
    });
    await delay(100_000);
  }).ends();
  const { name, state } = onlyLine(stderr);
  assert.deepEqual([code, name], [124, ' "worker"']);
  assert.match(state, /^using CPU/);
});

isolatedTest(
  "it ends with its Worker, and does not act afterwards",
  async () => {
    for (const how of ["terminate", "close", "throw"]) {
      const worker = startWorker(() => {
        watchdog(2000, { action: "exit" });
        self.onmessage = ({ data }) => {
          if (data === "close") self.close();
          else throw new Error("on purpose");
        };
        postMessage("watching");
      });
      worker.onerror = (event) => event.preventDefault();
      await nextMessage(worker);
      assert.equal(watchdogThreads().length, 1);
      if (how === "terminate") worker.terminate();
      else worker.postMessage(how);
      await eventually(() => assert.deepEqual(watchdogThreads(), [], how));
    }
    await delay(2500);
  },
);

Deno.test("it needs only the grant for its library", async () => {
  const { code, stderr } = await program(() => {
    watchdog(50, { action: "exit" });
    for (;;);
  }, { flags: [`--allow-ffi=${ROOT}/lib`, `--allow-read=${ROOT}`] }).ends();
  assert.equal(code, 124, stderr);
});

for (const state of ["full", "closed", "broken"]) {
  Deno.test(`a ${state} standard error delays neither timers nor the action`, async () => {
    const { code, stdout } = await program(async (state) => {
      const { pipe, fcntl, write } = Deno.dlopen("", {
        pipe: { parameters: ["buffer"], result: "i32" },
        fcntl: { parameters: ["i32", "i32", "i32"], result: "i32" },
        write: { parameters: ["i32", "buffer", "usize"], result: "isize" },
      }).symbols;
      await sleep(1);
      const [ends, F_GETPIPE_SZ] = [new Int32Array(2), 1032];
      pipe(ends);
      libc().dup2(ends[1], 2);
      const size = fcntl(2, F_GETPIPE_SZ, 0);
      if (state === "full") write(2, new Uint8Array(size), BigInt(size));
      else libc().close(state === "closed" ? 2 : ends[0]);
      const dog = watchdog(5, { feed: "manual" });
      for (const stalls of [1, 2, 3]) {
        while (dog.stalls < stalls) await sleep(1);
        dog.feed();
      }
      dog.close();
      console.log("timers ran");
      watchdog(5, { action: "exit" });
      for (;;);
    }, { args: [state] }).ends();
    assert.deepEqual([code, stdout], [124, "timers ran\n"]);
  });
}

Deno.test("the time between SIGSTOP and SIGCONT is left out", async () => {
  // It is never fed, so no feeding after the stop can hide a false alarm.
  await using child = program(async () => {
    const start = now();
    const dog = watchdog(1000, { feed: "manual" });
    await sleep(20);
    Deno.kill(Deno.pid, "SIGSTOP");
    while (dog.stalls === 0) await sleep(5);
    console.log(String(now() - start));
  });
  await eventually(() =>
    assert.equal(statusField("State", `/proc/${child.pid}/status`), "T")
  );
  const stoppedAt = now();
  await delay(1300);
  const stopped = now() - stoppedAt;
  child.kill("SIGCONT");
  assert.ok(BigInt(await child.succeeds()) - stopped >= 1000n * MS);
});

for (const state of ["using CPU", "blocked"]) {
  Deno.test(`repeated stops do not hide a thread that is ${state}`, async () => {
    await using child = program((state) => {
      watchdog(600, { action: "exit" });
      console.log("watching");
      if (state === "using CPU") { for (;;); }
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
    }, { args: [state] });
    await child.prints(/watching/);
    const ending = child.ends();
    const ended = track(ending);
    while (!ended.settled) {
      // Unlike child.kill(), this does not mind that the child has just ended.
      libc().kill(child.pid, constants.signals.SIGSTOP);
      busy(10n * MS);
      libc().kill(child.pid, constants.signals.SIGCONT);
      await delay(90);
    }
    const line = onlyLine((await ending).stderr);
    // A hypervisor can charge a stopped thread milliseconds of CPU time, so which
    // activity the line names is left to the tests of tally.rs.
    assert.match(line.state, /; exiting with status 124$/);
    assert.ok(line.unfed >= 600);
  });
}

testUnless(
  !works("strace", "true") && "strace is not installed, or may not trace",
  "feed() makes no system call",
  async () => {
    using dir = tempDir();
    const log = `${dir.path}/log`;
    // Without -f, only the main thread is traced.
    await program(() => {
      using dog = watchdog(HOUR, { feed: "manual" });
      console.log("begin");
      for (let round = 0; round < 100_000; round++) dog.feed();
      console.log("end");
    }, { prefix: ["strace", "-o", log] }).succeeds();
    const [between] = /write\(\d+, "begin[^]*write\(\d+, "end/.exec(
      Deno.readTextFileSync(log),
    );
    // V8 makes a few as it compiles the loop.
    assert.ok(between.split("\n").length < 200, between.slice(0, 2000));
  },
);

isolatedTest("it wakes a few times in each limit, stalled or not", async () => {
  for (const feed of ["auto", "manual"]) {
    await eventually(() => assert.deepEqual(watchdogThreads(), []));
    const start = now();
    using _dog = watchdog(200, { feed });
    await delay(800);
    const path = `/proc/self/task/${watchdogThreads()[0]}/status`;
    const wakeups = Number(statusField("voluntary_ctxt_switches", path));
    assertBetween(1, wakeups, 10 + 10 * Number((now() - start) / (200n * MS)));
  }
});

isolatedTest("it never keeps the process alive", async () => {
  watchdog(HOUR);
  watchdog(HOUR, { feed: "manual" });
  watchdog(2n ** 63n - 1n);
  watchdog(1);
  await delay(30);
});

Deno.test("it is not collected while it is open", async () => {
  const { code } = await program(async () => {
    watchdog(1000, { action: "exit" });
    for (let round = 0; round < 5; round++, await delay(10)) globalThis.gc();
    for (;;);
  }, { flags: ["-A", "--v8-flags=--expose-gc"] }).ends();
  assert.equal(code, 124);
});

Deno.test("under fake time it does nothing", async () => {
  for (const fake of [() => new FakeClock(), followFakeTimers]) {
    using time = fake();
    using dog = watchdog(1, { feed: "manual" });
    await time.stall?.(HOUR);
    await delay(20);
    dog.feed();
    assert.deepEqual([dog.stalls, dog.closed], [0, false]);
    dog.close();
    assert.equal(dog.closed, true);
  }
});

Deno.test("it shows its settings, open or closed", () => {
  const dog = watchdog({ minutes: 1 });
  const shown = (state) =>
    `Watchdog { state: "${state}", limit: 60 s, action: "report", feed: "auto", stalls: 0 }`;
  assert.equal(Deno.inspect(dog), shown("open"));
  dog.close();
  assert.equal(Deno.inspect(dog), shown("closed"));
});

isolatedTest("bad input is refused by name, and starts nothing", async () => {
  for (
    const [args, name, message] of [
      [[0], "RangeError", /limit must be positive/],
      [[{ seconds: 0 }], "RangeError", /limit must be positive/],
      [[-1], "RangeError", /limit/],
      [[-1n], "RangeError", /limit/],
      [[NaN], "RangeError", /limit/],
      [[], "TypeError", /limit/],
      [[{ hertz: 1 }], "TypeError", /hertz/],
      [[HOUR, "exit"], "TypeError", /options/],
      [[HOUR, () => {}], "TypeError", /options/],
      [[HOUR, { action: "kill" }], "TypeError", /action.*"abort"/],
      [[HOUR, { feed: true }], "TypeError", /feed.*"manual"/],
      [[HOUR, { name: 1 }], "TypeError", /name must be a string/],
      [[HOUR, { onStall() {} }], "TypeError", /onStall/],
    ]
  ) assert.throws(() => watchdog(...args), { name, message });
  await eventually(() => assert.deepEqual(watchdogThreads(), []));
});
