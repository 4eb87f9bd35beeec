// What the conformance tests leave out and gVisor does in its own way. These hold on
// Linux too.

import {
  assert,
  busy,
  clockSteps,
  delay,
  follow,
  HOUR,
  interval,
  libc,
  MS,
  nextMessage,
  now,
  processCpuClock,
  resolution,
  sleep,
  sleepUntil,
  startWorker,
  Timer,
  tuneThread,
  watchdog,
} from "../support/scope.ts";
import { IN_GVISOR, isolatedTest, program } from "../support/subprocess.ts";

isolatedTest("each thread's timers wake that thread", async () => {
  const tick = async () => {
    await Promise.all([
      follow(interval(1), MS, 20),
      sleepUntil(Date.now() + 5),
    ]);
    globalThis.postMessage?.("ticked");
  };
  const workers = [startWorker(tick), startWorker(tick)];
  await Promise.all([tick(), ...workers.map(nextMessage)]);
  workers.forEach((worker) => worker.terminate());
});

isolatedTest("the portable entry ticks on kernel timers", async (path) => {
  const portable = await import(path);
  await follow(portable.interval(1), MS, 5);
  assert.equal(portable.timerSource(), "kernel");
}, { args: [import.meta.resolve("../../portable.ts")] });

isolatedTest("a blocked tuned thread's reminders are stopped", async () => {
  const TIMER_GETTIME = { x86_64: 224n, aarch64: 108n }[Deno.build.arch];
  const isRepeating = (id) => {
    const setting = new BigInt64Array(4);
    libc().syscall(TIMER_GETTIME, id, setting, 0n, 0n);
    return setting[1] > 0n;
  };
  // It takes the kernel's first id, zero, which is what a missing id reads as.
  using _first = new Timer();
  using _tuning = tuneThread();
  await follow(interval(1), MS, 5);
  // Only one that was seen repeating counts, so try again if the machine stalls.
  for (let wait = 20;; wait *= 2) {
    const slept = sleep(wait);
    await delay(1);
    const repeating = [1n, 2n, 3n].filter(isRepeating);
    while (repeating.some(isRepeating)) busy(MS);
    await slept;
    if (repeating.length > 0) break;
  }
}, { timeLimit: 30_000 });

Deno.test("a watchdog ends a runaway loop", async () => {
  const { code, stderr } = await program(() => {
    watchdog(300, { action: "exit" });
    for (;;);
  }).ends();
  assert.equal(code, 124);
  assert.match(stderr, /using CPU/);
});

isolatedTest(
  "a wait on another process's CPU clock ends with that process",
  async () => {
    const child = new Deno.Command("cat", { stdin: "piped" }).spawn();
    using timer = new Timer({ clock: processCpuClock(child.pid) });
    timer.set({ value: HOUR });
    await Promise.all([
      assert.rejects(timer.wait(), { code: "ESRCH" }),
      child.stdin.close(),
      child.status,
    ]);
  },
);

const MAY_BE_LACKING = {
  'reading "tai"': () => now("tai"),
  'the resolution of "tai"': () => resolution("tai"),
  'a sleep on "tai"': () => sleep(1, { clock: "tai" }),
  "an alarm clock": () => sleep(1, { clock: "boottime-alarm" }),
  "clockSteps()": () => {
    using steps = clockSteps();
    return Promise.race([steps.next(), sleep(1)]);
  },
  'stepBack: "rejoin"': async () => {
    using ticker = interval(1, {
      clock: "realtime",
      align: true,
      stepBack: "rejoin",
    });
    await ticker.next();
  },
  "a snapshot": () => {
    using timer = new Timer();
    timer.set({ value: HOUR });
    timer.snapshot();
  },
  "a priority": () => tuneThread({ priority: 1 })[Symbol.dispose](),
};

for (const [feature, use] of Object.entries(MAY_BE_LACKING)) {
  isolatedTest(
    `${feature} works, or is refused with gVisor named`,
    `async () => {
      try {
        await (${use})();
      } catch (error) {
        assert.ok(error instanceof TimerError, error);
        assert.match(error.message, /gVisor/);
      }
      await sleep(1);
    }`,
    { skip: !IN_GVISOR && "this is not gVisor" },
  );
}
