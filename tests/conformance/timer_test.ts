// The rules of timer_create, timer_settime, timer_gettime, timer_getoverrun and
// timer_delete in POSIX and Linux, and QNX's flags, against the real kernel.

import {
  assert,
  assertBetween,
  burnUntil,
  busy,
  delay,
  DISARMED,
  gridCheck,
  HOUR,
  kernelTimers,
  libc,
  MS,
  now,
  resolution,
  SECOND,
  Timer,
  TimerError,
  track,
} from "../support/scope.ts";
import { IN_GVISOR, isolatedTest, testUnless } from "../support/subprocess.ts";

const ALARM_CLOCKS = ["realtime-alarm", "boottime-alarm"];
/** gvisor_test.ts has what gVisor, which lacks "tai", says instead. */
const PLAIN_CLOCKS = [
  "monotonic",
  "realtime",
  "boottime",
  ...(IN_GVISOR ? [] : ["tai"]),
  "process-cpu",
  "thread-cpu",
];
const NO_TIMER_LIST = IN_GVISOR && "gVisor has no /proc/self/timers";
const NO_SNAPSHOTS = IN_GVISOR &&
  "gVisor has no boot id, which a snapshot needs";

function rule(name, body, { skip } = {}) {
  testUnless(skip, name, async () => {
    using timer = new Timer();
    await body(timer);
  });
}

rule("timer_create: a new timer is disarmed", async (timer) => {
  const waiting = track(timer.wait());
  assert.deepEqual(timer.get(), DISARMED);
  await delay(5);
  assert.equal(waiting.settled, false);
});

isolatedTest(
  "timer_create: each Timer is one kernel timer, on its own clock",
  () => {
    const clocks = ["realtime", "monotonic", "boottime", "tai"];
    const timers = clocks.map((clock) => new Timer({ clock }));
    const ids = kernelTimers().map((entry) =>
      Number(/ClockID: (\d+)/.exec(entry)[1])
    );
    assert.deepEqual(ids.sort((a, b) => a - b), [0, 1, 7, 11]);
    assert.ok(
      kernelTimers().every((entry) => entry.includes("notify: signal/tid")),
    );
    timers.forEach((timer) => timer.close());
    assert.deepEqual(kernelTimers(), []);
  },
  { skip: NO_TIMER_LIST },
);

rule("timer_create: timers are independent of each other", async (timer) => {
  using other = new Timer();
  other.set({ value: HOUR });
  timer.set({ value: 1 });
  await timer.wait();
  assert.equal(other.poll(), null);
  assert.ok(other.get().value > 0n);
});

Deno.test("timer_create: an unknown clock is refused", () => {
  assert.throws(() => new Timer({ clock: "sundial" }), TypeError);
  assert.throws(() => new Timer({ clock: { id: -1 } }), { code: "EINVAL" });
});

for (const clock of PLAIN_CLOCKS) {
  Deno.test(`timer_create: a ${clock} timer expires by that clock`, async () => {
    using timer = new Timer({ clock });
    const before = now(clock);
    timer.set({ value: 5, interval: 5 });
    const check = gridCheck(5n * MS);
    assert.ok(
      check(await burnUntil(timer.wait())).scheduled >= before + 5n * MS,
    );
    assert.ok(check(await burnUntil(timer.wait())).observed <= now(clock));
  });
}

function refusalOf(clock) {
  try {
    new Timer({ clock }).close();
  } catch (error) {
    return error;
  }
}

for (const clock of ALARM_CLOCKS) {
  const refusal = refusalOf(clock);
  testUnless(
    refusal && `this machine answers ${refusal.code}`,
    `timer_create: a ${clock} timer expires`,
    async () => {
      using timer = new Timer({ clock });
      timer.set({ value: 5, interval: 5 });
      [await timer.wait(), timer.waitSync(), await timer.wait()].forEach(
        gridCheck(5n * MS),
      );
    },
  );

  isolatedTest(
    `timer_create: ${clock} without an RTC or the capability says which`,
    (clock) => {
      now();
      if (Deno.uid() === 0) libc().setuid(65534);
      assert.throws(() => new Timer({ clock }), (error) => {
        assert.ok(error instanceof TimerError);
        assert.equal(error.syscall, "timer_create");
        assert.match(
          error.message,
          { EOPNOTSUPP: /RTC/, EPERM: /CAP_WAKE_ALARM/ }[error.code],
        );
        return true;
      });
    },
    { args: [clock], skip: IN_GVISOR && "gVisor has no alarm clocks" },
  );
}

Deno.test("clock_gettime: every clock reads, and realtime is the date", () => {
  for (const clock of [...PLAIN_CLOCKS, ...ALARM_CLOCKS]) {
    assert.ok(now(clock) > 0n);
  }
  const [before, wall, after] = [Date.now(), now("realtime"), Date.now()];
  assertBetween(before - 1, Number(wall / MS), after + 1);
  assertBetween(now("monotonic"), now(), now("monotonic"));
});

Deno.test("clock_getres: every clock has a resolution", () => {
  for (const clock of [...PLAIN_CLOCKS, ...ALARM_CLOCKS]) {
    assertBetween(1n, resolution(clock), 20n * MS);
  }
});

rule("timer_settime: a relative value counts from the call", async (timer) => {
  const before = now();
  timer.set({ value: 3 });
  const after = now();
  const { scheduled, observed } = await timer.wait();
  assertBetween(before + 3n * MS, scheduled, after + 3n * MS);
  assertBetween(scheduled, observed, now());
});

rule(
  "timer_settime: a zero interval expires once and disarms",
  async (timer) => {
    timer.set({ value: 1, interval: 0 });
    await timer.wait();
    busy(3n * MS);
    assert.equal(timer.poll(), null);
    assert.deepEqual(timer.get(), DISARMED);
  },
);

rule(
  "timer_settime: an interval reloads from the deadline, not the delivery",
  async (timer) => {
    timer.set({ value: 3, interval: 2 });
    const check = gridCheck(2n * MS);
    for (let round = 0; round < 5; round++) {
      check(await timer.wait());
      busy(MS);
    }
  },
);

for (
  const [name, options] of Object.entries({
    relative: {},
    absolute: { absolute: true },
    extending: { extend: true },
  })
) {
  rule(
    `timer_settime: a zero ${name} value disarms, whatever the interval`,
    (timer) => {
      timer.set({ value: 1, interval: 1 });
      timer.set({ value: 0n, interval: 1 }, options);
      busy(3n * MS);
      assert.equal(timer.poll(), null);
      assert.deepEqual(timer.get(), DISARMED);
    },
  );
}

rule(
  "timer_settime: setting replaces the deadline, sooner or later",
  async (timer) => {
    timer.set({ value: HOUR });
    timer.set({ value: 1 });
    await timer.wait();
    timer.set({ value: 1, interval: 1 });
    timer.set({ value: HOUR });
    const waiting = track(timer.wait());
    await delay(5);
    assert.equal(waiting.settled, false);
    assert.equal(timer.get().interval, 0n);
  },
);

rule(
  "timer_settime: the old value is the time that was left, and the interval",
  (timer) => {
    const deadline = now() + HOUR;
    assert.deepEqual(
      timer.set({ value: deadline, interval: 7n }, { absolute: true }),
      DISARMED,
    );
    const [before, old, after] = [
      now(),
      timer.set({ value: HOUR, interval: 9n }),
      now(),
    ];
    assertBetween(deadline - after, old.value, deadline - before);
    assert.equal(old.interval, 7n);
    assert.equal(timer.disarm().interval, 9n);
    assert.deepEqual(timer.disarm(), DISARMED);
  },
);

rule(
  "timer_settime: TIMER_ABSTIME expires when the clock reaches the value",
  async (timer) => {
    const deadline = now() + 3n * MS;
    timer.set({ value: deadline }, { absolute: true });
    gridCheck(0n, deadline)(await timer.wait());
  },
);

rule("timer_settime: a past absolute time expires at once", (timer) => {
  timer.set({ value: 1n }, { absolute: true });
  gridCheck(0n, 1n)(timer.poll());
});

Deno.test("timer_settime: a past periodic time has the periods since as overrun", async () => {
  using timer = new Timer({ clock: "realtime" });
  const first = now("realtime") - 10n * HOUR - SECOND;
  timer.set({ value: first, interval: HOUR }, { absolute: true });
  assert.equal(gridCheck(HOUR, first)(await timer.wait()).overrun, 10);
});

rule(
  "timer_settime: a value between steps rounds up, and so still arms",
  async (timer) => {
    timer.set({ value: 1e-9, interval: { nanoseconds: 1.01 } });
    assert.equal(timer.get().interval, 2n);
    gridCheck(2n)(await timer.wait());
  },
);

rule("timer_settime: no value, however small, expires early", async (timer) => {
  for (let value = 1n; value < 4n * MS; value = value * 2n + 1n) {
    const before = now();
    timer.set({ value });
    await timer.wait();
    assert.ok(now() - before >= value);
  }
});

Deno.test("timer_settime: the largest value does not wrap round", async () => {
  for (const clock of PLAIN_CLOCKS) {
    using timer = new Timer({ clock });
    timer.set({ value: 2n ** 63n - 1n, interval: 2n ** 63n - 1n });
    const waiting = track(timer.wait());
    await delay(2);
    assert.equal(waiting.settled, false);
    assertBetween(2n ** 63n - HOUR, timer.get().value, 2n ** 63n - 1n);
  }
});

rule("timer_settime: nanoseconds outside 0..999999999 are refused", (timer) => {
  for (const nsec of [-1, 1_000_000_000]) {
    assert.throws(() => timer.set({ value: { sec: 1, nsec } }), RangeError);
    assert.throws(
      () => timer.set({ value: 1, interval: { sec: 1, nsec } }),
      RangeError,
    );
  }
  assert.deepEqual(timer.get(), DISARMED);
});

rule("timer_settime: negative seconds are refused", (timer) => {
  const value = { sec: -1, nsec: 0 };
  assert.throws(() => timer.set({ value }), RangeError);
  assert.throws(() => timer.set({ value }, { absolute: true }), RangeError);
});

rule("timer_settime: an unknown flag is refused", (timer) => {
  assert.throws(() => timer.set({ value: 1 }, { tolerance: true }), TypeError);
});

rule(
  "timer_settime: setting drops a pending expiration and restarts the count",
  async (timer) => {
    timer.set({ value: 1n, interval: 1n });
    await timer.wait();
    timer.set({ value: 1n, interval: 1n });
    busy(MS);
    timer.set({ value: HOUR });
    assert.equal(timer.poll(), null);
    timer.set({ value: 1 });
    assert.equal((await timer.wait()).count, 1);
  },
);

rule(
  "timer_gettime: the value is relative, even for an absolute timer",
  (timer) => {
    const deadline = now() + HOUR;
    timer.set({ value: deadline }, { absolute: true });
    const [before, { value }, after] = [now(), timer.get(), now()];
    assertBetween(deadline - after, value, deadline - before);
  },
);

rule(
  "timer_gettime: the value counts down, and the interval stays",
  (timer) => {
    timer.set({ value: HOUR, interval: SECOND });
    busy(2n * MS);
    assertBetween(1n, timer.get().value, HOUR - 2n * MS);
    assert.equal(timer.get().interval, SECOND);
  },
);

rule("timer_gettime: an expired one-shot reads zero, taken or not", (timer) => {
  timer.set({ value: 1 });
  busy(MS);
  assert.deepEqual(timer.get(), DISARMED);
  assert.equal(timer.poll().count, 1);
});

rule(
  "timer_gettime: an untaken periodic timer shows its next expiry, and loses none",
  (timer) => {
    timer.set({ value: 1, interval: 1 });
    busy(5n * MS);
    assertBetween(1n, timer.get().value, MS);
    assert.ok(timer.poll().count >= 5);
  },
);

rule(
  "timer_getoverrun: it is zero before the first expiration is taken",
  (timer) => {
    assert.equal(timer.overrun, 0);
    timer.set({ value: 1n, interval: 1n });
    busy(MS);
    assert.equal(timer.overrun, 0);
  },
);

rule(
  "timer_getoverrun: one notification stands for all expiries until it is taken",
  (timer) => {
    timer.set({ value: 1, interval: 1 });
    busy(10n * MS);
    const { overrun } = gridCheck(MS)(timer.poll());
    assert.ok(overrun >= 9);
    busy(2n * MS);
    assert.equal(timer.overrun, overrun);
  },
);

rule(
  "timer_getoverrun: it belongs to the latest take, and does not add up",
  (timer) => {
    timer.set({ value: 1n, interval: 1n }, { absolute: true });
    const first = timer.poll();
    busy(MS);
    const second = timer.poll();
    assert.equal(BigInt(timer.overrun), second.observed - first.observed - 1n);
  },
);

rule(
  "timer_getoverrun: a one-shot has none, however late it is taken",
  (timer) => {
    timer.set({ value: 1n });
    busy(2n * MS);
    assert.equal(timer.poll().overrun, 0);
  },
);

rule("timer_getoverrun: setting the timer clears it", (timer) => {
  timer.set({ value: 1n, interval: 1n }, { absolute: true });
  assert.ok(timer.poll().overrun > 0);
  timer.set({ value: HOUR });
  assert.equal(timer.overrun, 0);
});

rule("timer_getoverrun: it is exact beyond DELAYTIMER_MAX", async (timer) => {
  // In a sandbox, the clock may have only just started.
  while (now() <= 3n * SECOND) await delay(100);
  const first = now() - 3n * SECOND;
  timer.set({ value: first, interval: 1n }, { absolute: true });
  assert.ok(gridCheck(1n, first)(timer.poll()).overrun > 2 ** 31);
});

rule("timer_delete: an armed timer delivers nothing more", async (timer) => {
  timer.set({ value: 1n, interval: 1n });
  const waiting = timer.wait();
  busy(MS);
  timer.close();
  await assert.rejects(waiting, { code: "ECANCELED" });
});

rule("timer_delete: every later use is EINVAL", async (timer) => {
  timer.close();
  const invalid = { name: "TimerError", code: "EINVAL", errno: 22 };
  for (const method of ["get", "disarm", "poll", "waitSync", "snapshot"]) {
    assert.throws(() => timer[method](), invalid);
  }
  assert.throws(() => timer.set({ value: 1 }), invalid);
  await assert.rejects(timer.wait(), invalid);
});

for (const clock of ["monotonic", "realtime"]) {
  testUnless(
    NO_SNAPSHOTS,
    `TIMER_ADDREL: 10,000 extensions of a ${clock} timer lose no nanosecond`,
    () => {
      using timer = new Timer({ clock });
      timer.set({ value: HOUR });
      const deadline = () => BigInt(timer.snapshot().next);
      const first = deadline();
      for (let round = 0; round < 10_000; round++) {
        timer.set({ value: 7n }, { extend: true });
      }
      assert.equal(deadline(), first + 70_000n);
    },
  );
}

rule(
  "TIMER_ADDREL: the kernel fires at the extended deadline",
  async (timer) => {
    // An extension must beat the deadline, so try again if the machine stalls.
    for (let lead = 5n * MS;; lead *= 2n) {
      const deadline = now() + lead;
      timer.set({ value: deadline }, { absolute: true });
      if (timer.set({ value: 3 }, { extend: true }).value === 0n) continue;
      return gridCheck(0n, deadline + 3n * MS)(await timer.wait());
    }
  },
);

rule("TIMER_ADDREL: the interval is kept unless one is given", (timer) => {
  timer.set({ value: HOUR, interval: SECOND });
  assert.equal(timer.set({ value: 1 }, { extend: true }).interval, SECOND);
  assert.equal(
    timer.set({ value: 1, interval: 0 }, { extend: true }).interval,
    SECOND,
  );
  assert.equal(timer.get().interval, 0n);
});

rule(
  "TIMER_ADDREL: a running periodic timer's next expiry is what moves",
  (timer) => {
    const first = now() - SECOND;
    timer.set({ value: first, interval: HOUR }, { absolute: true });
    timer.set({ value: 5n }, { extend: true });
    assert.equal(BigInt(timer.snapshot().next), first + HOUR + 5n);
    assert.equal(timer.poll(), null);
  },
  { skip: NO_SNAPSHOTS },
);

rule(
  "TIMER_ADDREL: on a disarmed or expired timer it is a relative set",
  async (timer) => {
    for (const value of [0n, 1n]) {
      timer.set({ value }, { absolute: true });
      const before = now();
      timer.set({ value: 2 }, { extend: true });
      assert.ok((await timer.wait()).scheduled >= before + 2n * MS);
    }
  },
);

rule("TIMER_ADDREL: it cannot go with TIMER_ABSTIME", (timer) => {
  assert.throws(
    () => timer.set({ value: 1n }, { absolute: true, extend: true }),
    TypeError,
  );
});

rule(
  "TIMER_AUTO_RELEASE: the timer closes when its first expiration is taken",
  async (timer) => {
    timer.set({ value: 1, interval: 1 }, { autoClose: true });
    await delay(5);
    assert.equal(timer.closed, false);
    const [loop, second] = [Array.fromAsync(timer), track(timer.wait())];
    assert.equal((await loop).length, 1);
    assert.equal(timer.closed, true);
    assert.equal(second.reason.code, "ECANCELED");
  },
);

rule(
  "TIMER_AUTO_RELEASE: an extension keeps it, and a new setting drops it",
  (timer) => {
    timer.set({ value: HOUR }, { autoClose: true });
    timer.set({ value: 1 }, { extend: true });
    assert.equal(timer.snapshot().autoClose, true);
    timer.set({ value: 1n });
    timer.waitSync();
    assert.equal(timer.closed, false);
  },
  { skip: NO_SNAPSHOTS },
);

isolatedTest("fork and exec: a child inherits no timer", async () => {
  using timer = new Timer();
  timer.set({ value: HOUR });
  const { stdout, success } = await new Deno.Command("cat", {
    args: ["/proc/self/timers"],
  }).output();
  assert.deepEqual([success, stdout.length, kernelTimers().length], [
    true,
    0,
    1,
  ]);
}, { skip: NO_TIMER_LIST });
