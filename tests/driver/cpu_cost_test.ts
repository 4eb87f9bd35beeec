// What waiting on a CPU clock costs, in calls and wake-ups. bench/ has the times.

import {
  assert,
  countCalls,
  delay,
  eventually,
  HOUR,
  interval,
  Itimer,
  kernelTimers,
  memoryInUse,
  MS,
  now,
  processCpuClock,
  readerWakeups,
  sleep,
  timeoutSignal,
  Timer,
  track,
} from "../support/scope.ts";
import { isolatedTest } from "../support/subprocess.ts";

const CHILDREN = {
  "an idle child": ["sleep", "100"],
  "a busy child": ["sh", "-c", "while kill -0 $PPID; do :; done"],
};

for (const name of ["thread-cpu", "process-cpu", ...Object.keys(CHILDREN)]) {
  isolatedTest(
    `waits on the clock of ${name} run no JavaScript, and the patrol ends with them`,
    async (name, argv) => {
      const takeCalls = await countCalls();
      const child = argv &&
        new Deno.Command(argv[0], { args: argv.slice(1) }).spawn();
      const clock = child ? processCpuClock(child.pid) : name;
      const stop = new AbortController();
      const options = { clock, signal: stop.signal };
      for (let left = 1000; left > 0; left--) {
        track(sleep(HOUR + BigInt(left) * MS, options));
      }
      const timers = Array.from({ length: 1000 }, () => new Timer({ clock }));
      for (const timer of timers) timer.set({ value: HOUR / 2n, interval: 1 });
      track(timers[1].wait({ signal: stop.signal }));
      // Only the end of its task could end this one.
      if (!child) sleep(Infinity, { clock, persistent: false });
      await delay(0);

      const [start, before] = [now(), readerWakeups()];
      await takeCalls();
      await delay(350);
      assert.equal((await takeCalls()).total, 0);
      const wakeups = readerWakeups() - before;
      const most = 3 + Number((now() - start) / (100n * MS));
      assert.ok(wakeups <= most, `${wakeups} wake-ups`);

      stop.abort();
      await eventually(async () => {
        const before = readerWakeups();
        await delay(300);
        assert.equal(readerWakeups(), before);
      });
      assert.equal(timers[0].poll(), null);
      child?.kill();
    },
    { args: [name, CHILDREN[name]] },
  );
}

for (const kind of ["prof", "virtual"]) {
  isolatedTest(
    `a wait on a "${kind}" itimer runs no JavaScript`,
    async (kind) => {
      const takeCalls = await countCalls();
      using itimer = new Itimer(kind);
      itimer.set({ value: HOUR });
      track(itimer.wait());
      await delay(0);
      await takeCalls();
      await delay(350);
      assert.equal((await takeCalls()).total, 0);
    },
    { args: [kind] },
  );
}

isolatedTest("waits on CPU clocks add no calls to a tick", async () => {
  const takeCalls = await countCalls();
  const medianCalls = async () => {
    const counts = [];
    for await (const _ of interval(5)) {
      if (counts.push((await takeCalls()).total) === 50) break;
    }
    return counts.toSorted((a, b) => a - b)[25];
  };
  const alone = await medianCalls();
  const children = Array.from(
    { length: 100 },
    () => new Deno.Command("sleep", { args: ["100"] }).spawn(),
  );
  const clocks = children.map(({ pid }) => processCpuClock(pid));
  for (const clock of ["process-cpu", "thread-cpu", ...clocks]) {
    timeoutSignal(HOUR, { clock });
  }
  const beside = await medianCalls();
  for (const child of children) child.kill();
  // Each queue that was still looked at would add several.
  assert.ok(beside < alone + clocks.length, `${beside} calls against ${alone}`);
});

isolatedTest(
  "ticks that are due on many children's clocks take a few readings each",
  async () => {
    const children = Array.from(
      { length: 40 },
      () => new Deno.Command("sleep", { args: ["100"] }).spawn(),
    );
    const takeCalls = await countCalls();
    const waits = children.map(({ pid }) =>
      interval(1000, { clock: processCpuClock(pid), immediate: true }).wait()
    );
    await takeCalls();
    await Promise.all(waits);
    const readings = (await takeCalls()).of("driver/cpu_queue.ts", "#read");
    for (const child of children) child.kill();
    // One for its wake-up, one for the delivery, and one to queue the next tick.
    const each = readings / children.length;
    assert.ok(0 < each && each <= 3, `${each} readings each`);
  },
);

isolatedTest(
  "nothing is kept of the tasks that were once watched",
  async () => {
    const clock = processCpuClock(Deno.pid);
    const watch = async (times) => {
      for (let left = times; left > 0; left--) {
        // It is the task's only timer, so each counts as a new task.
        using _signal = timeoutSignal(HOUR, { clock });
      }
      await delay(10);
      return memoryInUse();
    };
    const [before, times] = [await watch(5000), 20_000];
    const growth = await watch(times) - before;
    assert.ok(growth < 100 * times, `${growth} bytes`);
    assert.equal(kernelTimers().length, 0);
  },
  { flags: ["-A", "--v8-flags=--expose-gc"] },
);

isolatedTest(
  "counting the calls of a name that does not exist fails",
  async () => {
    const calls = await (await countCalls())();
    assert.equal(calls.of("driver/cpu_queue.ts", "wake"), 0);
    assert.throws(
      () => calls.of("driver/cpu_queue.ts", "awake"),
      /has no awake/,
    );
    assert.throws(() => calls.of("driver/gone.ts", "wake"), { code: "ENOENT" });
  },
);
