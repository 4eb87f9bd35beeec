// tuneThread(). Priorities are raised only in subprocesses.

import {
  assert,
  busy,
  countTimerfds,
  cpusAllowed,
  delay,
  disarmKernelTimer,
  eventually,
  follow,
  gridCheck,
  HOUR,
  interval,
  isReaderIdle,
  Itimer,
  kernelTimers,
  libc,
  lowerLimit,
  MS,
  nextMessage,
  now,
  periodicTimer,
  readerThreads,
  readerWakeups,
  restorableScheduling,
  RLIMIT,
  scheduling,
  SECOND,
  sleep,
  sleepUntil,
  startDenoSignals,
  startWorker,
  statusField,
  Timer,
  tuneThread,
  US,
} from "../support/scope.ts";
import {
  deno,
  isInGuest,
  isolatedTest,
  mayUsePriority,
  program,
  restartWith,
  ROOT,
  tempDir,
  testUnless,
  works,
} from "../support/subprocess.ts";

isolatedTest(
  "timers made before and after wake the thread itself, until it is disposed",
  async () => {
    const [major, minor] = Deno.osRelease().split(".").map(Number);
    const before = scheduling();
    using early = new Timer();
    early.set({ value: 30, interval: 1 });
    const pending = early.wait();
    await sleep(1);
    const timers = kernelTimers().length;

    const tuning = tuneThread();
    assert.equal(tuning.shortSlice, scheduling().slice === 100_000n);
    if (major > 6 || (major === 6 && minor >= 12)) {
      assert.equal(tuning.shortSlice, true);
    }
    await pending;
    for (const clock of ["monotonic", "realtime", "boottime"]) {
      using timer = periodicTimer(1, { clock });
      await follow(timer, MS, 20);
      // With nothing left to signal the reader, only the thread's own timerfd ends this.
      const slept = sleep(50, { clock });
      await delay(1);
      for (const timer of kernelTimers()) {
        assert.equal(disarmKernelTimer(Number.parseInt(timer)), 0);
      }
      await slept;
    }
    using itimer = new Itimer("real");
    itimer.set({ value: 1, interval: 1 });
    await Promise.all([follow(itimer, MS, 10), sleepUntil(Date.now() + 5)]);
    gridCheck(MS, undefined, early.snapshot().count)(early.waitSync());

    const outlasting = sleep(20);
    await delay(1);
    tuning[Symbol.dispose]();
    tuning[Symbol.dispose]();
    await outlasting;
    assert.deepEqual(restorableScheduling(), before);
    await eventually(() => assert.equal(countTimerfds(), 0));
    assert.ok(kernelTimers().length <= timers + 2);
  },
);

isolatedTest(
  "a tuned thread that wakes promptly leaves the reader asleep",
  async () => {
    const [PERIOD, READER_DELAY, TICKS] = [4n * MS, 50n * US, 40];
    // The number and the third argument of poll() or ppoll() with no timeout.
    const ENDLESS_POLL = {
      x86_64: /^7 \S+ \S+ 0xf+ /,
      aarch64: /^73 \S+ \S+ 0x0 /,
    }[Deno.build.arch];
    using _tuning = tuneThread();
    const call = `/proc/self/task/${readerThreads()[0]}/syscall`;
    // With no timeout it has no ring to repeat later. But /proc also shows it there once
    // it has been woken, until its CPU takes it up, so look at its state first.
    const wakeupsIfIdle = () =>
      isReaderIdle() && ENDLESS_POLL.test(Deno.readTextFileSync(call))
        ? readerWakeups()
        : NaN;
    const { setImmediate: turn } = await import("node:timers/promises");
    const end = now() + 100n * SECOND;
    for (const clock of ["monotonic", "realtime", "boottime"]) {
      using ticker = interval(PERIOD, { clock });
      let [wakeups, wasDirect] = [NaN, false];
      for (let judged = 0; judged < TICKS;) {
        assert.ok(now() < end, `only ${judged} ticks could be judged`);
        const next = ticker.next();
        // A ring that is left over could deliver the tick in place of the timerfd.
        await turn().then(turn);
        const parkedAt = now(clock);
        const { scheduled, observed, overrun } = (await next).value;
        const didPark = overrun === 0 && scheduled - parkedAt > PERIOD / 2n;
        const before = wakeups;
        wakeups = wakeupsIfIdle();
        // The reader steps in for a late tick, and for the one after any that the
        // timerfd did not bring. Every other tick must leave it asleep.
        if (wasDirect && didPark && observed - scheduled < READER_DELAY) {
          assert.equal(wakeups, before, `a prompt ${clock} tick woke it`);
          judged++;
        }
        wasDirect = didPark && wakeups === before;
      }
    }
  },
  {
    skip: (isInGuest() && "an emulated CPU never wakes promptly") ||
      (!works("cat", "/proc/self/syscall") &&
        "/proc does not show a thread's system call"),
  },
);

isolatedTest(
  "with no timer or descriptor to spare, a tuned thread's timers still work",
  async () => {
    startDenoSignals();
    await sleep(1);
    lowerLimit(RLIMIT.SIGPENDING, 0);
    lowerLimit(RLIMIT.NOFILE, 0);
    using _tuning = tuneThread();
    await follow(interval(1), MS, 5);
  },
);

isolatedTest(
  "the event loop itself wakes a tuned thread, under a grant for the library alone",
  async (root) => {
    const { library } = await import(
      `${root}/src/backends/kernel/loader/loader.ts`
    );
    const { native } = library();
    const { ktimer_wake_by: wakeBy } = native;
    // With nothing left to signal the reader, only the timerfd can end a sleep.
    native.ktimer_wake_by = (connection, timer, ...rest) => {
      const status = wakeBy(connection, timer, ...rest);
      assert.equal(native.ktimer_disarm(connection, timer), 0);
      return status;
    };
    using _tuning = tuneThread();
    for (let round = 0; round < 3; round++) await sleep(20);
  },
  { args: [`file://${ROOT}`], flags: [`--allow-ffi=${ROOT}/lib`] },
);

for (const refusal of ["a status", "an error", "failing to read"]) {
  isolatedTest(
    `a timerfd that Deno refuses by ${refusal} is closed, and timers still work`,
    async (refusal) => {
      const { Pipe } = process.binding("pipe_wrap");
      const refuse = () => assert.fail("on purpose");
      if (refusal === "a status") Pipe.prototype.open = () => -13;
      else if (refusal === "an error") Pipe.prototype.open = refuse;
      else Pipe.prototype.readStart = () => -9;
      for (let cycle = 0; cycle < 10; cycle++) {
        using _tuning = tuneThread();
        await follow(interval(1), MS, 2);
      }
      await eventually(() => assert.equal(countTimerfds(), 0));
    },
    { args: [refusal] },
  );
}

isolatedTest("overlapping tunings can be disposed in any order", () => {
  const [before, all] = [scheduling(), cpusAllowed()];
  const cpu = Number.parseInt(all);
  const [plain, pinned] = [tuneThread(), tuneThread({ cpus: [cpu] })];
  plain[Symbol.dispose]();
  assert.equal(cpusAllowed(), String(cpu));
  pinned[Symbol.dispose]();
  assert.deepEqual([restorableScheduling(), cpusAllowed()], [before, all]);
});

isolatedTest(
  "disposing keeps a nice value that was set meanwhile",
  async () => {
    const { setPriority } = await import("node:os");
    const [before, tuning] = [scheduling(), tuneThread()];
    setPriority(19);
    tuning[Symbol.dispose]();
    assert.deepEqual(restorableScheduling(), { ...before, nice: 19 });
  },
);

isolatedTest("a refusal names the cure and changes nothing", async () => {
  await sleep(1);
  if (Deno.uid() === 0) libc().setuid(65534);
  lowerLimit(RLIMIT.RTPRIO, 0);
  const cpu = Number.parseInt(cpusAllowed());
  for (const earlier of [null, {}, { cpus: [cpu] }]) {
    using _earlier = earlier && tuneThread(earlier);
    const before = [scheduling(), cpusAllowed()];
    assert.throws(() => tuneThread({ priority: 1, cpus: [cpu] }), {
      name: "TimerError",
      code: "EPERM",
      message: /CAP_SYS_NICE.*RLIMIT_RTPRIO/,
    });
    assert.throws(() => tuneThread({ cpus: [cpu, 1023] }), {
      code: "EINVAL",
      message: /cpus/,
    });
    assert.deepEqual([scheduling(), cpusAllowed()], before);
    await sleep(1);
  }
});

isolatedTest("a Worker tunes its own thread alone", async () => {
  const before = [scheduling(), cpusAllowed()];
  const worker = startWorker(async (cpu) => {
    tuneThread({ cpus: [cpu] });
    sleep(HOUR);
    await follow(interval(1), MS, 10);
    postMessage(cpusAllowed());
  }, Number.parseInt(before[1]));
  assert.equal(await nextMessage(worker), String(Number.parseInt(before[1])));
  assert.deepEqual([scheduling(), cpusAllowed()], before);
  worker.terminate();
});

testUnless(
  !mayUsePriority() && "this user may not use real-time priority",
  "a priority holds until it is disposed, and no child or Worker inherits it",
  async () => {
    const output = await program(async () => {
      const before = scheduling();
      const mask = () => statusField("SigBlk", "/proc/thread-self/status");
      const [blocked, tuning] = [mask(), tuneThread({ priority: 7 })];
      assert.deepEqual([scheduling().policy, scheduling().priority, mask()], [
        1,
        7,
        blocked,
      ]);
      await follow(periodicTimer(1), MS, 10);
      new Itimer("real").close();
      const worker = startWorker(() => postMessage(scheduling()));
      assert.deepEqual(await nextMessage(worker), before);
      worker.terminate();
      const { stdout } = await new Deno.Command("cat", {
        args: ["/proc/self/stat"],
      }).output();
      const [priority, policy] = new TextDecoder().decode(stdout).split(" ")
        .slice(39);
      assert.deepEqual([priority, policy], ["0", "0"]);
      tuning[Symbol.dispose]();
      assert.deepEqual(restorableScheduling(), before);
      console.log("restored");
    }).succeeds();
    assert.equal(output, "restored\n");
  },
);

isolatedTest(
  "a child or Worker that is started during a priority has nice 0",
  async () => {
    (await import("node:os")).setPriority(10);
    const niceOfChild = () => {
      const args = ["/proc/self/stat"];
      const { stdout } = new Deno.Command("cat", { args }).outputSync();
      return Number(new TextDecoder().decode(stdout).split(" ")[18]);
    };
    {
      using _tuning = tuneThread({ priority: 1 });
      assert.equal(niceOfChild(), 0);
      const worker = startWorker(() => postMessage(scheduling().nice));
      assert.equal(await nextMessage(worker), 0);
      worker.terminate();
    }
    assert.equal(niceOfChild(), 10);
  },
  { skip: !mayUsePriority() && "this user may not use real-time priority" },
);

const AS_ROOT = {
  skip: (Deno.uid() !== 0 || !mayUsePriority()) &&
    "it needs root, and real-time priority",
};

for (const dropsRoot of [false, true]) {
  isolatedTest(
    `disposing ends a priority and keeps a nice value${
      dropsRoot ? ", after setuid" : ""
    }`,
    async (dropsRoot) => {
      const { setPriority } = await import("node:os");
      const tuning = tuneThread({ priority: 1 });
      if (dropsRoot) libc().setuid(65534);
      setPriority(10);
      tuning[Symbol.dispose]();
      assert.deepEqual([scheduling().policy, scheduling().nice], [0, 10]);
    },
    { ...AS_ROOT, args: [dropsRoot] },
  );
}

isolatedTest(
  "after setuid, a refusal keeps the priority and disposal ends it",
  () => {
    const [high, low] = [
      tuneThread({ priority: 9 }),
      tuneThread({ priority: 5 }),
    ];
    lowerLimit(RLIMIT.RTPRIO, 0);
    libc().setuid(65534);
    const before = [scheduling(), cpusAllowed()];
    const cpus = [Number.parseInt(cpusAllowed())];
    assert.throws(() => tuneThread({ priority: 6, cpus }), { code: "EPERM" });
    assert.throws(() => tuneThread({ cpus: [1023] }), { code: "EINVAL" });
    tuneThread({ cpus })[Symbol.dispose]();
    assert.deepEqual([scheduling(), cpusAllowed()], before);
    // The higher one cannot be had again.
    low[Symbol.dispose]();
    assert.equal(scheduling().policy, 0);
    tuneThread()[Symbol.dispose]();
    high[Symbol.dispose]();
    assert.equal(scheduling().policy, 0);
  },
  AS_ROOT,
);

for (const waits of ["await sleep(1e7)", "sleep(1e7)", ""]) {
  testUnless(
    AS_ROOT.skip,
    `a --watch restart ends a priority, after "${waits}"`,
    async () => {
      using dir = tempDir();
      const imports = `import { scheduling, sleep, tuneThread } from "${
        import.meta.resolve("../support/scope.ts")
      }";`;
      const file = dir.write(
        "app.js",
        `${imports} tuneThread({ priority: 1 }); console.log("tuned"); ${waits}`,
      );
      await using child = deno(["run", "-A", "--no-config", "--watch", file]);
      await child.prints(/tuned/);
      const next = `${imports} console.log("policy", scheduling().policy);`;
      const [, policy] = await restartWith(
        child,
        () => dir.write("app.js", next),
        /policy (\d)/,
      );
      assert.equal(policy, "0");
    },
  );
}

isolatedTest(
  "a tuned thread that is blocked or idle wakes the reader only a few times",
  async () => {
    using _tuning = tuneThread();
    const timers = [new Timer(), new Timer({ clock: "realtime" })];
    for (const pass of [() => busy(300n * MS), () => delay(300)]) {
      // Each takes the place of the one before, which must then stop.
      const waits = timers.map((timer, index) => {
        timer.set({ value: 30 - 10 * index });
        return timer.wait();
      });
      const before = readerWakeups();
      await Promise.all([pass(), sleep(5), ...waits]);
      const wakeups = readerWakeups() - before;
      assert.ok(wakeups < 100, `${wakeups} wake-ups`);
    }
  },
);

Deno.test("tuning prints no deprecation warning, and hides none of the program's", async () => {
  const { code, stderr } = await program(async () => {
    const { default: process } = await import("node:process");
    using _tuning = tuneThread();
    assert.equal(countTimerfds(), 2);
    process.emitWarning("the program's own", "DeprecationWarning");
    await sleep(1);
  }, { env: { NODE_OPTIONS: "--pending-deprecation" } }).ends();
  assert.equal(code, 0, stderr);
  assert.deepEqual(stderr.match(/(?<=DeprecationWarning: ).*/g), [
    "the program's own",
  ]);
});
