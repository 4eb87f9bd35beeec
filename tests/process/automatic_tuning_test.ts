// The tuning that a fast ticker gives its thread.

import { ERRNO } from "../../src/errors/timer_error.ts";
import {
  assert,
  busy,
  chooseSlice,
  countTimerfds,
  cpusAllowed,
  deadlineSignal,
  delay,
  descriptors,
  disarmKernelTimer,
  eventually,
  every,
  follow,
  interval,
  Itimer,
  kernelTimers,
  libc,
  load,
  lowerLimit,
  MS,
  nextMessage,
  now,
  periodicTimer,
  readerWakeups,
  resources,
  restorableScheduling,
  RLIMIT,
  scheduling,
  sleep,
  startDenoSignals,
  startWorker,
  timeoutSignal,
  tuneThread,
} from "../support/scope.ts";
import { killingFor, lacksSeccomp, under } from "../support/seccomp.ts";
import {
  deno,
  isolatedTest,
  mayUsePriority,
  MOD,
  program,
  restartWith,
  ROOT,
  tempDir,
  testUnless,
  works,
} from "../support/subprocess.ts";

const skip = scheduling().slice === 0n && "it needs Linux 6.12";
const SCOPE = import.meta.resolve("../support/scope.ts");

for (
  const start of [
    () => interval(50),
    () => every({ hertz: 20 }, () => {}),
    () => interval(1, { clock: "realtime", align: true, persistent: false }),
    () => interval(1, { clock: "boottime", spin: "auto" }),
    (slow) => slow.reset(50),
    (slow) => slow.setPeriod(50),
    async (_, portable) => (await import(portable)).interval(50),
  ]
) {
  isolatedTest(
    `the thread is tuned for good by ${start}`,
    `async (portable) => {
      const slow = interval(50_000_001n);
      assert.equal(countTimerfds(), 0);
      (await (${start})(slow, portable))?.close();
      slow.close();
      await delay(10);
      assert.equal(scheduling().slice, 100_000n);
      await eventually(() => assert.equal(countTimerfds(), 2));
    }`,
    { skip, args: [import.meta.resolve("../../portable.ts")] },
  );
}

isolatedTest("nothing else tunes the thread", async (testing) => {
  const before = scheduling();
  load();
  await sleep(30);
  using timer = periodicTimer(1);
  using itimer = new Itimer("real");
  itimer.set({ value: 1, interval: 1 });
  using slack = interval(1, { slack: 1 });
  slack.reset(2);
  slack.setPeriod(1);
  await Promise.all([timer.wait(), itimer.wait(), slack.wait(), sleep(1)]);
  for (const signal of [timeoutSignal(1), deadlineSignal(now() + MS)]) {
    await assert.rejects(sleep(1e7, { signal }), { name: "TimeoutError" });
  }
  interval(1, { clock: "process-cpu" }).close();
  interval(1, { signal: AbortSignal.abort() });
  assert.throws(() => interval(1, { missed: "never" }), TypeError);
  using slow = interval(1000);
  assert.throws(() => slow.reset(1, { start: "soon" }), TypeError);
  {
    using _fake = new (await import(testing)).FakeClock();
    interval(1).close();
  }
  assert.deepEqual([scheduling(), countTimerfds()], [before, 0]);
}, { args: [import.meta.resolve("../../testing.ts")] });

isolatedTest(
  "on a thread that is not tuned, the reader brings a Timer's ticks",
  async () => {
    using timer = periodicTimer(20);
    const before = readerWakeups();
    await follow(timer, 20n * MS, 10);
    assert.ok(readerWakeups() > before);
    assert.equal(countTimerfds(), 0);
  },
);

isolatedTest("the thread is tuned before the grid is placed", async () => {
  await sleep(1);
  const { Pipe } = process.binding("pipe_wrap");
  const { open } = Pipe.prototype;
  let tunedAt;
  Pipe.prototype.open = function (fd) {
    busy(20n * MS);
    tunedAt = now();
    return open.call(this, fd);
  };
  using ticker = interval(5, { missed: "burst" });
  assert.ok((await ticker.wait()).scheduled >= tunedAt + 5n * MS);
}, { skip });

isolatedTest("the event loop itself wakes the thread", async () => {
  using ticker = interval(50);
  const tick = ticker.wait();
  await delay(1);
  for (const timer of kernelTimers()) {
    assert.equal(disarmKernelTimer(Number.parseInt(timer)), 0);
  }
  assert.ok((await tick).count >= 1);
}, { skip });

for (const tune of [() => interval(1), () => tuneThread()]) {
  isolatedTest(
    `children and Workers inherit nothing from ${tune}`,
    `async (scope) => {
      (await import("node:os")).setPriority(3);
      const before = scheduling();
      (${tune})();
      assert.equal(scheduling().slice, 100_000n);
      const worker = startWorker(() => postMessage(scheduling()));
      assert.deepEqual(await nextMessage(worker), before);
      worker.terminate();
      const code = 'import * as scope from "' + scope + '"; ' +
        "console.log(Deno.inspect([scope.scheduling(), scope.countTimerfds()]));";
      const args = ["eval", "--no-config", code];
      const { stdout } = new Deno.Command(Deno.execPath(), { args }).outputSync();
      assert.equal(new TextDecoder().decode(stdout).trim(), Deno.inspect([before, 0]));
    }`,
    { skip, args: [SCOPE] },
  );
}

async function isLeftAlone(slice) {
  if (slice) assert.equal(chooseSlice(BigInt(slice)), 0);
  const before = scheduling();
  await follow(interval(1), MS, 10);
  assert.deepEqual([scheduling(), countTimerfds()], [before, 0]);
}

const NO_NICE = Deno.uid() !== 0 && "a negative nice value needs root";

for (
  const [choice, options] of Object.entries({
    "SCHED_BATCH": { prefix: ["chrt", "--batch", "0"] },
    "SCHED_FIFO": {
      prefix: ["chrt", "--fifo", "1"],
      skip: !mayUsePriority() && "this user may not use real-time priority",
    },
    "a negative nice value": { prefix: ["nice", "-n", "-20"], skip: NO_NICE },
    "a slice of its own": { args: [5_000_000], skip },
  })
) {
  const [tool] = options.prefix ?? [];
  isolatedTest(`a thread with ${choice} is left alone`, isLeftAlone, {
    ...options,
    skip: options.skip ||
      (tool && !works(...options.prefix, "true") && `${tool} does not work`),
  });
}

isolatedTest(
  "a kernel that has no short slice leaves the thread alone",
  isLeftAlone,
  {
    skip: !skip && "it needs a Linux before 6.12",
  },
);

isolatedTest(
  "tuneThread() lets a Worker inherit a negative nice value",
  async () => {
    (await import("node:os")).setPriority(-1);
    using _tuning = tuneThread();
    const worker = startWorker(() => postMessage(scheduling().nice));
    assert.equal(await nextMessage(worker), -1);
    worker.terminate();
  },
  { skip: NO_NICE },
);

for (
  const name of [
    "sched_setattr",
    "timerfd_create",
    "timerfd_settime",
    "timerfd_gettime",
    "timer_gettime",
  ]
) {
  for (
    const [how, filter] of Object.entries({
      "kills for": killingFor(name),
      "refuses": { refuse: { [name]: ERRNO.EPERM } },
    })
  ) {
    isolatedTest(
      `a fast ticker works under a filter that ${how} ${name}`,
      async () => {
        using ticker = interval(1);
        const tick = ticker.wait();
        busy(20n * MS);
        await tick;
        await follow(interval(1), MS, 10);
        assert.equal(countTimerfds(), 0);
      },
      { skip: lacksSeccomp(), prefix: under(filter) },
    );
  }
}

isolatedTest(
  "under a filter that allows it, the thread gets all of the tuning",
  async () => {
    await follow(interval(1), MS, 10);
    assert.deepEqual([scheduling().slice, countTimerfds()], [100_000n, 2]);
  },
  { skip: skip || lacksSeccomp(), prefix: under(killingFor("getpriority")) },
);

for (
  const [obstacle, setUp] of Object.entries({
    "no descriptor to spare": () => lowerLimit(RLIMIT.NOFILE, 0),
    "one descriptor to spare": () => {
      const free = libc().dup(0);
      libc().close(free);
      return lowerLimit(RLIMIT.NOFILE, free + 1);
    },
    "no process.binding": () => void delete process.binding,
    "a Deno that refuses the handle": () => {
      process.binding("pipe_wrap").Pipe.prototype.open = () => {
        throw new Deno.errors.NotCapable("on purpose");
      };
    },
  })
) {
  Deno.test(`with ${obstacle}, a fast ticker works and says nothing`, async () => {
    const { code, stderr } = await program(`async () => {
      startDenoSignals();
      await sleep(1);
      const undo = (${setUp})();
      await follow(interval(1), MS, 10);
      undo?.();
      assert.equal(countTimerfds(), 0);
    }`).ends();
    assert.deepEqual({ code, stderr }, { code: 0, stderr: "" });
  });
}

testUnless(
  skip,
  "it needs no other grant, warns of nothing, and leaves the process free to end",
  async () => {
    const { code, stdout, stderr } = await program(async () => {
      const before = process.getActiveResourcesInfo();
      await follow(interval(1), MS, 10);
      assert.deepEqual(process.getActiveResourcesInfo(), before);
      console.log("done");
    }, {
      flags: [`--allow-ffi=${ROOT}/lib`],
      env: { NODE_OPTIONS: "--pending-deprecation" },
    }).ends();
    assert.deepEqual([code, stdout, stderr], [0, "done\n", ""]);
  },
);

for (const first of ["ticker", "call"]) {
  isolatedTest(
    `disposing of tuneThread() leaves the automatic tuning, if the ${first} came first`,
    async (first, mayUsePriority) => {
      const [before, all] = [scheduling(), cpusAllowed()];
      if (first === "ticker") interval(1).close();
      const cpus = [Number.parseInt(all)];
      const tuning = tuneThread({
        cpus,
        ...(mayUsePriority && { priority: 1 }),
      });
      const asked = scheduling();
      await follow(interval(1), MS, 5);
      assert.deepEqual([scheduling(), cpusAllowed()], [asked, `${cpus[0]}`]);
      tuning[Symbol.dispose]();
      await follow(interval(1), MS, 5);
      assert.deepEqual(
        [scheduling(), cpusAllowed(), countTimerfds()],
        [{ ...before, flags: 1n, slice: 100_000n }, all, 2],
      );
    },
    { skip, args: [first, mayUsePriority()] },
  );
}

isolatedTest(
  "a thread that was left alone is so again after tuneThread()",
  async () => {
    assert.equal(chooseSlice(5n * MS), 0);
    const [before, tuning] = [scheduling(), tuneThread()];
    await follow(interval(1), MS, 5);
    tuning[Symbol.dispose]();
    assert.deepEqual(restorableScheduling(), before);
    await eventually(() => assert.equal(countTimerfds(), 0));
  },
  { skip },
);

for (const ending of ["terminate", "close", "throw"]) {
  isolatedTest(
    `a tuned Worker that ends by ${ending} leaves no descriptor open`,
    async (ending) => {
      startDenoSignals();
      const before = scheduling();
      const round = async () => {
        // Not a top-level await, with which Deno leaks descriptors by itself.
        const worker = startWorker((ending) => {
          const job = every(1, ({ count }) => {
            if (count < 3) return;
            job.reset(1e7);
            setTimeout(() => {
              postMessage(scheduling().slice);
              if (ending === "close") close();
              if (ending === "throw") throw new Error("on purpose");
            }, 5);
          });
        }, ending);
        worker.onerror = (event) => event.preventDefault();
        assert.equal(await nextMessage(worker), 100_000n);
        if (ending === "terminate") worker.terminate();
        await eventually(() => assert.equal(resources().threads, 0));
      };
      const count = () =>
        [...descriptors().values()].filter((each) => /anon_inode/.test(each))
          .length;
      await round();
      const open = count();
      for (let index = 0; index < 5; index++) await round();
      await eventually(() => assert.ok(count() <= open));
      assert.deepEqual([scheduling(), countTimerfds()], [before, 0]);
    },
    { skip, args: [ending] },
  );
}

testUnless(
  skip,
  "each run under --watch starts untuned, is tuned, and leaks nothing",
  async () => {
    using dir = tempDir();
    const write = (run) =>
      dir.write(
        "app.js",
        `import { countTimerfds, every, scheduling } from "${SCOPE}";
      const isTuned = () => scheduling().slice === 100_000n;
      const before = isTuned();
      every(5, () => {});
      console.log("run ${run}:", before, isTuned(), countTimerfds());`,
      );
    await using child = deno(["run", "-A", "--no-config", "--watch", write(0)]);
    await child.prints(/run 0: .*\n/);
    for (const run of [1, 2]) {
      const pattern = new RegExp(`run ${run}: (.*)\n`);
      const [, state] = await restartWith(child, () => write(run), pattern);
      assert.equal(state, "false true 2");
    }
  },
);

Deno.test("the sanitizers of deno test see nothing of it", async () => {
  using dir = tempDir();
  const source = `import { interval } from "${MOD}";
    for (const name of ["first", "second"]) {
      Deno.test(name, { sanitizeOps: true, sanitizeResources: true }, async () => {
        for await (const { count } of interval(1)) if (count >= 5) break;
      });
    }`;
  const files = ["a", "b"].map((name) => dir.write(`${name}_test.js`, source));
  const args = ["test", "--allow-ffi", "--no-config", "--no-check"];
  assert.match(await deno([...args, ...files]).succeeds(), /4 passed/);
});
