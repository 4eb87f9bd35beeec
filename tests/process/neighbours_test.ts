// Living beside other code in the same process, and beside its children.

import {
  assert,
  clockSteps,
  countTimerfds,
  delay,
  descriptors,
  eventually,
  follow,
  HOUR,
  interval,
  isReaderIdle,
  Itimer,
  kernelTimers,
  libc,
  load,
  MS,
  now,
  readerThreads,
  sleep,
  sleepUntil,
  statusField,
  Timer,
  track,
  tuneThread,
} from "../support/scope.ts";
import {
  deno,
  isolatedTest,
  LIBRARY,
  MOD,
  program,
  ROOT,
  start,
  tempDir,
} from "../support/subprocess.ts";

isolatedTest(
  "a child inherits no mask, disposition, slack or descriptor",
  async () => {
    const inherited = async () => {
      const script =
        "grep -E '^Sig(Blk|Ign)' /proc/self/status; cat /proc/self/timerslack_ns; ls /proc/self/fd";
      const { stdout } = await new Deno.Command("sh", { args: ["-c", script] })
        .output();
      return [
        new TextDecoder().decode(stdout),
        statusField("SigBlk", "/proc/thread-self/status"),
      ];
    };
    const before = await inherited();
    assert.match(before[0], /SigBlk/);
    const sources = [
      new Timer(),
      new Itimer("real"),
      new Itimer("virtual"),
      new Itimer("prof"),
    ];
    for (const source of sources) source.set({ value: 1, interval: 1 });
    await sources[0].wait();
    sources[0].waitSync();
    assert.deepEqual(await inherited(), before);
  },
);

isolatedTest(
  "a stray signal of our number is no expiration, and does not kill",
  async () => {
    using timer = new Timer();
    timer.set({ value: HOUR });
    const waiting = track(timer.wait());
    const [, signal, tag] = /signal: (\d+)\/(\w+)/.exec(kernelTimers()[0]);
    for (let round = 0; round < 20; round++) {
      assert.equal(libc().kill(Deno.pid, Number(signal)), 0);
      assert.equal(
        libc().tgkill(Deno.pid, readerThreads()[0], Number(signal)),
        0,
      );
      assert.equal(
        libc().sigqueue(Deno.pid, Number(signal), BigInt(`0x${tag}`)),
        0,
      );
      await sleep(1);
    }
    assert.equal(waiting.settled, false);
  },
);

for (const library of ["the same library", "a library of its own"]) {
  Deno.test(`a second copy of the module works, with ${library}`, async () => {
    using dir = tempDir();
    await start(["cp", "-r", "mod.ts", "src", "lib", dir.path], { cwd: ROOT })
      .succeeds();
    const output = await program(async (copy, shared) => {
      const other = await import(copy);
      if (shared) other.load(shared);
      const tunings = [tuneThread(), other.tuneThread()];
      await Promise.all(
        [interval, other.interval].map((start) => follow(start(1), MS, 20)),
      );
      tunings.reverse().forEach((tuning) => tuning[Symbol.dispose]());
      await Promise.all(
        [interval, other.interval, interval].map((start) =>
          follow(start(1), MS, 20)
        ),
      );
      const mine = new Itimer("real");
      assert.throws(() => new other.Itimer("real"), { code: "EBUSY" });
      mine.close();
      using theirs = new other.Itimer("real");
      theirs.set({ value: 1 });
      await theirs.wait();
      console.log(readerThreads().length);
    }, {
      args: [`file://${dir.path}/mod.ts`, library.includes("same") && LIBRARY],
    }).succeeds();
    assert.equal(output, library.includes("same") ? "1\n" : "2\n");
  });
}

isolatedTest(
  "if the reader thread fails, waiters are rejected and new timers work",
  async () => {
    const far = new Timer();
    far.set({ value: HOUR });
    const paused = interval(1);
    paused.pause();
    const waits = [
      far.wait(),
      Array.fromAsync(far),
      sleep(HOUR),
      Array.fromAsync(interval(1)),
      paused.next(),
    ];
    waits.forEach(track);
    const [signalfd] = [...descriptors()].find(([, target]) =>
      target.includes("signalfd")
    );
    // As if closed, with its number already in other use.
    const [devNull] = [...descriptors()].find(([, target]) =>
      target === "/dev/null"
    );
    libc().dup2(devNull, signalfd);
    for (const wait of waits) {
      await assert.rejects(wait, {
        name: "TimerError",
        code: "EBADF",
        message: /thread/,
      });
    }
    assert.equal(far.closed, true);
    await follow(interval(1), MS, 3);
    await delay(1);
    assert.equal(readerThreads().length, 1);
  },
);

isolatedTest(
  "an Itimer that is made just after the reader has failed gets a new one",
  async () => {
    new Itimer("real").close();
    using earlier = new Timer();
    const find = (name) =>
      [...descriptors()].find(([, target]) => target.includes(name))[0];
    libc().dup2(find("/dev/null"), find("signalfd"));
    // This wakes the reader. The event loop gets no turn in which to hear of its failure.
    using _steps = clockSteps();
    while (!isReaderIdle());
    using itimer = new Itimer("real");
    assert.equal(earlier.closed, true);
    itimer.set({ value: 1 });
    assert.equal((await itimer.wait()).count, 1);
  },
);

isolatedTest(
  "there is a timerfd only while a step of the clock would matter",
  async () => {
    // Slow tickers, since a fast one tunes the thread, which takes two.
    await Promise.all([sleep(1), interval(60, { clock: "realtime" }).next()]);
    assert.equal(countTimerfds(), 0);
    const aligned = { clock: "realtime", align: true };
    await Promise.all([
      sleepUntil(Date.now() + 2),
      interval(60, aligned).next(),
    ]);
    await eventually(() => assert.equal(countTimerfds(), 0));
    const users = [
      clockSteps(),
      interval(60, { ...aligned, stepBack: "rejoin" }),
    ];
    const quiet = track(users[0].next());
    await users[1].next();
    assert.deepEqual([countTimerfds(), quiet.settled], [1, false]);
    users.forEach((user) => user[Symbol.dispose]());
    await eventually(() => assert.equal(countTimerfds(), 0));
  },
);

Deno.test("aborts are heard where Deno has no abort algorithms to offer", async () => {
  using dir = tempDir();
  const file = dir.write(
    "app.js",
    `
    for (const key of Object.getOwnPropertySymbols(AbortSignal.prototype)) {
      if (key.description === "[[add]]") delete AbortSignal.prototype[key];
    }
    const { sleep } = await import("${MOD}");
    const stop = new AbortController();
    stop.signal.onabort = (event) => event.stopImmediatePropagation();
    sleep(1e7, { signal: stop.signal }).catch(console.log);
    await sleep(1, { signal: AbortSignal.timeout(1e7) });
    gc();
    stop.abort("heard");`,
  );
  const flags = ["--allow-ffi", "--allow-read", "--v8-flags=--expose-gc"];
  assert.equal(await deno(["run", ...flags, file]).succeeds(), "heard\n");
});

isolatedTest(
  "load() reports an addon that cannot be registered, and the portable entry does without",
  async (portable) => {
    process.dlopen = () => assert.fail("on purpose");
    assert.throws(() => load(), {
      code: "ENOSYS",
      message: /could not register/,
    });
    const { sleep, timerSource } = await import(portable);
    await sleep(1);
    assert.equal(timerSource(), "web");
  },
  { args: [import.meta.resolve("../../portable.ts")] },
);

isolatedTest(
  "once a clock has been read, the FFI grant can be revoked",
  async () => {
    now();
    Deno.permissions.revokeSync({ name: "ffi" });
    await follow(interval(1), MS, 3);
  },
);
