import {
  assert,
  burnUntil,
  busy,
  delay,
  DISARMED,
  eventually,
  every,
  gridCheck,
  HOUR,
  interval,
  Itimer,
  itimerLeft,
  MS,
  nextMessage,
  now,
  processCpuClock,
  readerThreads,
  readerWakeups,
  schedulerTick,
  sleep,
  sleepUntil,
  startWorker,
  statusField,
  threadCpuClock,
  Timer,
  track,
  US,
} from "../support/scope.ts";
import { isolatedTest, start, works } from "../support/subprocess.ts";

const GONE = { name: "TimerError", code: "ESRCH" };
const startBusyChild = () => start(["sh", "-c", "while :; do :; done"]);

Deno.test("a timer counts a child's CPU time", async () => {
  await using child = startBusyChild();
  const clock = processCpuClock(child.pid);
  using timer = new Timer({ clock });
  timer.set({ value: 10n * MS, interval: 10 }, { absolute: true });
  const check = gridCheck(10n * MS, 10n * MS);
  check(await timer.wait());
  assert.ok(check(timer.waitSync()).observed <= now(clock));
});

Deno.test("when the child ends, waiters get ESRCH, armed or not", async () => {
  await using child = start(["sleep", "100"]);
  const clock = processCpuClock(child.pid);
  using armed = new Timer({ clock });
  using disarmed = new Timer({ clock });
  armed.set({ value: 500 });
  // The disarmed one may hear last, and does not keep the test alive.
  using _keeper = every({ hours: 1 }, () => {});
  const waits = [armed.wait(), Array.fromAsync(armed), disarmed.wait()];
  const states = waits.map(track);
  await delay(150);
  assert.ok(states.every(({ settled }) => !settled));
  child.kill("SIGKILL");
  for (const wait of waits) await assert.rejects(wait, GONE);
  await child.ends();

  await assert.rejects(armed.wait(), GONE);
  assert.throws(() => armed.poll(), GONE);
  assert.throws(() => armed.set({ value: 1 }), GONE);
  assert.throws(() => disarmed.set({ value: 1n }, { absolute: true }), GONE);
  assert.deepEqual(armed.disarm(), DISARMED);
  assert.throws(() => now(clock), GONE);
  assert.throws(() => new Timer({ clock }), GONE);
  assert.throws(() => processCpuClock(child.pid), GONE);
});

isolatedTest(
  "a child's end is noticed after timers were closed just as they expired",
  async () => {
    for (let round = 0; round < 8; round++) {
      const child = new Deno.Command("sleep", { args: ["100"] }).spawn();
      const waiting = track(sleep(HOUR, { clock: processCpuClock(child.pid) }));
      // The reader blocks if a signal goes stale between its poll and its read. Any
      // later signal frees it, so stop as soon as it is seen there.
      const call = `/proc/self/task/${readerThreads()[0]}/syscall`;
      const READ = { x86_64: "0 ", aarch64: "63 " }[Deno.build.arch];
      for (let index = 0; index < 300; index++) {
        const [timer, deadline] = [new Timer(), now() + 300n * US];
        timer.set({ value: deadline }, { absolute: true });
        track(timer.wait());
        while (now() < deadline + BigInt(index % 60) * US);
        timer.close();
        await delay(0);
        if (Deno.readTextFileSync(call).startsWith(READ)) break;
      }
      child.kill("SIGKILL");
      await eventually(() => assert.equal(waiting.reason?.code, "ESRCH"));
    }
  },
  {
    skip: !works("cat", "/proc/self/syscall") &&
      "/proc does not show a thread's system call",
  },
);

Deno.test("waitSync notices a child that has ended but is not yet collected", async () => {
  await using child = start(["sleep", "100"]);
  using timer = new Timer({ clock: processCpuClock(child.pid) });
  timer.set({ value: HOUR });
  child.kill("SIGKILL");
  assert.throws(() => timer.waitSync(), GONE);
});

Deno.test("an expiration from before the child's end is still handed over", async () => {
  await using child = startBusyChild();
  const clock = processCpuClock(child.pid);
  using timer = new Timer({ clock });
  timer.set({ value: 20n * MS }, { absolute: true });
  await eventually(() => assert.ok(now(clock) > 150n * MS));
  child.kill("SIGKILL");
  await child.ends();
  gridCheck(0n, 20n * MS)(await timer.wait());
  await assert.rejects(timer.wait(), GONE);
});

isolatedTest("the patrol keeps a child's last reading fresh", async () => {
  const args = ["-c", "while kill -0 $PPID; do :; done"];
  const child = new Deno.Command("sh", { args }).spawn();
  const clock = processCpuClock(child.pid);
  using unread = interval(1, { clock });
  const awaited = assert.rejects(sleep(HOUR, { clock }), { code: "ESRCH" });
  await eventually(() => assert.ok(now(clock) > 100n * MS));
  const [reached, before] = [now(clock), readerWakeups()];
  await eventually(() => assert.ok(readerWakeups() > before + 3));
  child.kill("SIGKILL");
  await Promise.all([child.status, awaited]);
  assert.ok(unread.poll().observed >= reached);
});

Deno.test("tickers that are behind count a child's time up to its end in a slow call", async () => {
  await using child = startBusyChild();
  const clock = processCpuClock(child.pid);
  const options = { clock, missed: "burst" };
  const tickers = [interval(5, options), interval(5, options)];
  let end;
  const follow = async (ticker) => {
    let last;
    await assert.rejects(async () => {
      for await (last of ticker) {
        if (ticker !== tickers[1] || last.count > 3) continue;
        busy(50n * MS, clock);
        end = now(clock);
        if (last.count < 3) continue;
        child.kill("SIGKILL");
        const status = `/proc/${child.pid}/status`;
        while (statusField("State", status) !== "Z");
      }
    }, GONE);
    return last.scheduled;
  };
  for (const deadline of await Promise.all(tickers.map(follow))) {
    assert.ok(deadline > end - 5n * MS, `${deadline} is short of ${end}`);
  }
});

isolatedTest("a Worker is watched from outside until it ends", async () => {
  const worker = startWorker(() => {
    postMessage(threadCpuClock());
    setInterval(() => busy(5n * MS), 0);
  });
  using timer = new Timer({ clock: await nextMessage(worker) });
  timer.set({ value: 10, interval: 10 });
  [await timer.wait(), await timer.wait()].forEach(gridCheck(10n * MS));
  timer.set({ value: HOUR });
  worker.terminate();
  await assert.rejects(timer.wait(), { code: "ESRCH" });
});

Deno.test("a thread's own clock cannot be waited for by blocking", () => {
  using timer = new Timer({ clock: threadCpuClock() });
  timer.set({ value: HOUR });
  assert.throws(() => timer.waitSync(), { code: "EDEADLK" });
});

isolatedTest(
  "no deadline on a CPU clock is so far off that it stops the others",
  async () => {
    const clock = processCpuClock(Deno.pid);
    const stop = new AbortController();
    const { signal } = stop;
    const [disarmed, farthest] = [new Timer({ clock }), new Timer({ clock })];
    farthest.set({ value: 2n ** 63n - 1n });
    for (
      const wait of [
        disarmed.wait({ signal }),
        farthest.wait({ signal }),
        sleep(Infinity, { clock, signal }),
      ]
    ) {
      wait.catch(() => {});
    }
    stop.abort();
    for (let round = 0; round < 20; round++) {
      assert.deepEqual([disarmed.poll(), farthest.poll()], [null, null]);
    }
    using timer = new Timer({ clock: "process-cpu" });
    timer.set({ value: 20 });
    gridCheck(0n)(await burnUntil(timer.wait()));
  },
);

for (const kind of ["prof", "virtual"]) {
  isolatedTest(
    `the kernel's extra tick does not delay a "${kind}" itimer`,
    async (kind) => {
      const { setImmediate } = await import("node:timers/promises");
      using itimer = new Itimer(kind);
      const tick = schedulerTick();
      itimer.set({ value: 100n * tick });
      assert.ok(itimerLeft(kind) * 1000n <= 100n * tick, "a tick was added");

      itimer.set({ value: tick, interval: tick });
      let [singles, isRunning] = [0, true];
      const burning = (async () => {
        while (isRunning) await setImmediate(busy(MS / 10n));
      })();
      const check = gridCheck(itimer.get().interval);
      // With a tick added at each arming, hardly any come singly, however often
      // it is tried. A stall spoils only one try.
      for (let tries = 0; tries < 10 && singles <= 15; tries++) {
        singles = 0;
        for (let round = 0; round < 60; round++) {
          if (check(await itimer.wait()).overrun === 0) singles++;
        }
      }
      assert.ok(singles > 15, `${singles} came singly`);
      const end = now("process-cpu") + 20n * tick;
      await eventually(() =>
        assert.ok(now("process-cpu") > end && itimerLeft(kind) === 0n)
      );
      isRunning = false;
      await burning;
    },
    { args: [kind] },
  );
}

for (const clock of ["thread-cpu", "process-cpu"]) {
  isolatedTest(
    `one wake-up ends every sleep that ${clock} has reached`,
    async (clock) => {
      await sleep(1);
      const deadline = now(clock) + 300n * MS;
      let ended = 0;
      const sleeps = Array.from(
        { length: 1000 },
        () => sleepUntil(deadline, { clock }).then(() => ended++),
      );
      // It stops before the kernel has had time to fire them all.
      while (now(clock) < deadline);
      await sleeps[0];
      await new Promise(setImmediate);
      assert.equal(ended, 1000);
    },
    { args: [clock] },
  );
}

for (const name of ["thread-cpu", "process-cpu", "prof", "virtual"]) {
  isolatedTest(
    `a deadline on ${name} that has only just passed is delivered to an idle thread`,
    async (name) => {
      const isItimer = !name.endsWith("cpu");
      using timer = isItimer ? new Itimer(name) : new Timer({ clock: name });
      // An earlier deadline that nobody waits for must not keep the checks to itself.
      using unread = new Timer({ clock: isItimer ? "process-cpu" : name });
      for (let round = 0; round < 5; round++) {
        unread.set({ value: 4 });
        timer.set({ value: 5 });
        const waiting = timer.wait();
        while (timer.get().value > 0n);
        gridCheck(0n)(await waiting);
      }
    },
    { args: [name] },
  );
}

for (const neighbour of ["monotonic", "thread-cpu", "itimer"]) {
  isolatedTest(
    `an overloaded ${neighbour} loop starves no tick on a clock that stands still`,
    async (neighbour) => {
      const child = new Deno.Command("sleep", { args: ["100"] }).spawn();
      const clock = processCpuClock(child.pid);
      using source = neighbour === "itimer"
        ? new Itimer("real")
        : interval(1, { clock: neighbour, missed: "burst" });
      source.set?.({ value: 1, interval: 1 });
      let calls = 0;
      (async () => {
        for await (const _ of source) {
          if (++calls === 1000) break;
          busy(2n * MS);
        }
      })();
      while (calls < 10) await burnUntil(delay(10));
      try {
        for (const ago of [20_000n, 10_000n, 0n]) {
          await sleepUntil(now(clock) - ago, { clock });
        }
        using ticker = interval(100, { clock, immediate: true });
        await ticker.wait();
        assert.ok(calls < 1000, "they waited for the loop to end");
      } finally {
        child.kill();
      }
    },
    { args: [neighbour] },
  );
}

for (const bucket of [{}, { maxBurst: 50 }]) {
  isolatedTest(
    `slow callers of a CPU clock's limiter delay no sleep, with ${
      JSON.stringify(bucket)
    }`,
    async (bucket) => {
      const options = { clock: "thread-cpu", missed: "burst", ...bucket };
      using limiter = interval(1, options);
      let served = 0;
      let overtook;
      const callers = Array.from({ length: 80 }, async () => {
        await limiter.wait();
        if (++served === 35) overtook = sleep(1).then(() => served - 35);
        busy(3n * MS, "thread-cpu");
      });
      await burnUntil(Promise.all(callers));
      assert.ok(await overtook <= 1, `${await overtook} callers came first`);
    },
    { args: [bucket] },
  );
}

// The faster is behind from the start, so no signal has its clock read again.
for (const period of [1, 0.0001]) {
  isolatedTest(
    `a CPU clock's limiter of ${period} ms takes turns with the slow callers of another`,
    async (period) => {
      const headStart = 200n * MS;
      using light = interval(period, { clock: "thread-cpu", missed: "burst" });
      const served = Promise.all(Array.from({ length: 4 }, () => light.wait()));
      busy(headStart, "thread-cpu");

      const timeOffCpu = () => now() - now("thread-cpu");
      const before = timeOffCpu();
      using heavy = interval(0.01, { missed: "burst" });
      let left = 80;
      const callers = Array.from({ length: left }, async () => {
        await heavy.wait();
        left--;
        busy(3n * MS);
      });
      busy(10n * MS);
      await served;
      // The older turn goes first, and off the CPU only the slow callers' turns age.
      assert.ok(left > 0 || timeOffCpu() - before > headStart / 2n);
      await Promise.all(callers);
    },
    { args: [period] },
  );
}

Deno.test("hundreds of overloaded jobs on a child's clock leave room for I/O", async () => {
  await using child = startBusyChild();
  const clock = processCpuClock(child.pid);
  using jobs = new DisposableStack();
  let rounds = 0;
  jobs.use(every(2, () => rounds++, { clock }));
  for (let i = 0; i < 500; i++) jobs.use(every(2, () => {}, { clock }));
  while (rounds < 3) await delay(5);
  const [before, waits] = [rounds, 10];
  for (let i = 0; i < waits; i++) await delay(5);
  // If Deno never parks, each wait takes up to 61 rounds.
  assert.ok(rounds - before < 20 * waits, `${rounds - before} rounds`);
});

Deno.test("a tick on a child's clock that waits for another is read afresh", async () => {
  await using child = startBusyChild();
  const clock = processCpuClock(child.pid);
  let reached = 0n;
  const slow = sleepUntil(now() - 60_000n * MS).then(() => {
    busy(20n * MS, clock);
    reached = now(clock);
  });
  using ticker = interval(1, { clock, immediate: true });
  const { observed } = await ticker.wait();
  assert.ok(observed >= reached, `${observed} is before ${reached}`);
  await slow;
});
