// Running out of things. Each limit is lowered in a subprocess alone.

import {
  assert,
  follow,
  HOUR,
  interval,
  Itimer,
  kernelTimers,
  libc,
  lowerLimit,
  MS,
  now,
  RLIMIT,
  sleep,
  sleepUntil,
  startDenoSignals,
  timeoutSignal,
  Timer,
} from "../support/scope.ts";
import { isolatedTest } from "../support/subprocess.ts";

isolatedTest(
  "at RLIMIT_SIGPENDING the error names the cure, and closing makes room",
  async () => {
    using running = new Timer();
    running.set({ value: 1, interval: 1 });
    const expected = {
      name: "TimerError",
      code: "EAGAIN",
      syscall: "timer_create",
      message: /RLIMIT_SIGPENDING.*ulimit -i/,
    };
    // The count is the user's, and other tests change it. A new user id, where that
    // is allowed, or else a limit of zero, keeps them out of this.
    const isAlone = libc().setuid(100_000 + Deno.pid) === 0;
    const restore = lowerLimit(RLIMIT.SIGPENDING, isAlone ? 20 : 0);
    const timers = [];
    assert.throws(() => {
      while (timers.length < 100) timers.push(new Timer());
    }, expected);
    await assert.rejects(sleep(1), expected);
    await follow(running, MS, 5);
    if (isAlone) timers.pop().close();
    else restore();
    await sleep(1);
  },
);

isolatedTest(
  "with no descriptors left the error names the cure, at each step of starting",
  async () => {
    startDenoSignals();
    now();
    const expected = {
      name: "TimerError",
      code: "EMFILE",
      message: /RLIMIT_NOFILE.*ulimit -n/,
    };
    lowerLimit(RLIMIT.NOFILE, 128);
    const files = [];
    assert.throws(() => {
      while (true) files.push(Deno.openSync("/dev/null"));
    }, /Too many open files/);
    const makeRoomFor = (create) => {
      for (let refusals = 0;; refusals++, files.pop().close()) {
        try {
          return [create(), refusals];
        } catch (error) {
          assert.throws(() => {
            throw error;
          }, expected);
        }
      }
    };
    const [timer, refusals] = makeRoomFor(() => new Timer());
    assert.equal(refusals, 1);
    timer.set({ value: 1, interval: 1 });
    await follow(timer, MS, 3);
    await sleep(1);
    const [itimer] = makeRoomFor(() => new Itimer("real"));
    itimer.set({ value: 1 });
    await itimer.wait();
  },
);

isolatedTest(
  "with no descriptors left, loading the library names the cure too",
  async () => {
    startDenoSignals();
    const restore = lowerLimit(RLIMIT.NOFILE, 0);
    assert.throws(() => new Timer(), {
      code: "EMFILE",
      message: /RLIMIT_NOFILE/,
    });
    restore();
    await sleep(1);
  },
);

isolatedTest("with no threads left the error names the cure", async () => {
  startDenoSignals();
  now();
  // Root is exempt from the limit.
  if (Deno.uid() === 0) libc().setuid(65534);
  const expected = {
    name: "TimerError",
    code: "EAGAIN",
    message: /RLIMIT_NPROC.*ulimit -u/,
  };
  const restore = lowerLimit(RLIMIT.NPROC, 1);
  assert.throws(() => new Timer(), expected);
  restore();
  await sleep(1);
  lowerLimit(RLIMIT.NPROC, 1);
  assert.throws(() => new Itimer("real"), expected);
  await sleep(1);
});

isolatedTest(
  "a million helpers share one kernel timer for each clock",
  async () => {
    const clocks = ["monotonic", "realtime", "boottime", "tai"];
    await Promise.all(clocks.map((clock) => sleepUntil(0n, { clock })));
    // Zero, since the count is the user's and other tests add to it.
    lowerLimit(RLIMIT.SIGPENDING, 0);
    const stop = new AbortController();
    let left = 0;
    const done = () => --left === 0 && stop.abort();
    for (let index = 0; index < 1_000_000; index++) {
      const clock = clocks[index % clocks.length];
      if (index % 101 === 0) {
        timeoutSignal(HOUR, {
          clock,
          signal: stop.signal,
        });
      } else if (index % 103 === 0) {
        interval(HOUR, {
          clock,
          signal: stop.signal,
        }).next().catch(() => {});
      } else left += 1, sleep(index % 50, { clock }).then(done);
    }
    assert.equal(kernelTimers().length, clocks.length);
    await assert.rejects(sleep(HOUR, { signal: stop.signal }), {
      name: "AbortError",
    });
  },
);
