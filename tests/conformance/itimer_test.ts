// The rules of setitimer and getitimer. A process has one itimer of each kind, so
// no other test file opens one in this process.

import {
  assert,
  assertBetween,
  burnUntil,
  busy,
  delay,
  DISARMED,
  gridCheck,
  HOUR,
  Itimer,
  itimerLeft,
  MS,
  now,
  SECOND,
  Timer,
  track,
  US,
} from "../support/scope.ts";
import { isolatedTest } from "../support/subprocess.ts";

const KINDS = ["real", "virtual", "prof"];

function rule(name, body) {
  for (const kind of KINDS) {
    Deno.test(`${name} (${kind})`, async () => {
      using itimer = new Itimer(kind);
      await body(itimer, kind);
    });
  }
}

rule("getitimer: a new itimer is disabled", (itimer) => {
  assert.deepEqual(itimer.get(), DISARMED);
});

rule(
  "getitimer: it gives the time left and the interval, in microseconds",
  (itimer) => {
    itimer.set({ value: HOUR, interval: { sec: 2, usec: 5 } });
    const { value, interval } = itimer.get();
    assertBetween(HOUR / 2n, value, HOUR);
    assert.equal(value % US, 0n);
    assert.equal(interval, 2n * SECOND + 5n * US);
  },
);

rule(
  "setitimer: it arms the kernel's itimer, and closing disarms that",
  (itimer, kind) => {
    itimer.set({ value: HOUR });
    assertBetween(HOUR / 2n, itimerLeft(kind) * US, HOUR + SECOND);
    itimer.close();
    assert.equal(itimerLeft(kind), 0n);
  },
);

rule("setitimer: it returns the old value", (itimer) => {
  assert.deepEqual(itimer.set({ value: HOUR, interval: 5 }), DISARMED);
  const old = itimer.set({ value: 2n * HOUR });
  assertBetween(HOUR / 2n, old.value, HOUR);
  assert.equal(old.interval, 5n * MS);
  assertBetween(HOUR, itimer.disarm().value, 2n * HOUR);
});

rule(
  "setitimer: a zero value disables it, whatever the interval",
  (itimer, kind) => {
    itimer.set({ value: 1, interval: 1 });
    itimer.set({ value: 0, interval: 1 });
    assert.equal(itimerLeft(kind), 0n);
    busy(5n * MS);
    assert.equal(itimer.poll(), null);
    assert.deepEqual(itimer.get(), DISARMED);
  },
);

rule("setitimer: a zero interval means once", async (itimer) => {
  itimer.set({ value: 2 });
  gridCheck(0n)(await burnUntil(itimer.wait()));
  assert.deepEqual(itimer.get(), DISARMED);
  assert.equal(itimer.poll(), null);
});

rule(
  "setitimer: an interval reloads it, and the overrun agrees with its clock",
  async (itimer) => {
    itimer.set({ value: 1, interval: 1 });
    const check = gridCheck(MS);
    for (let round = 0; round < 4; round++) {
      assert.equal(
        check(await burnUntil(itimer.wait())).overrun,
        itimer.overrun,
      );
    }
  },
);

rule("setitimer: values round up to a microsecond", async (itimer) => {
  itimer.set({ value: 1n, interval: 1001n });
  assert.equal(itimer.get().interval, 2n * US);
  gridCheck(2n * US)(await burnUntil(itimer.wait()));
});

rule("setitimer: the largest value does not wrap round", async (itimer) => {
  itimer.set({ value: 2n ** 63n - 1n });
  const waiting = track(itimer.wait());
  await burnUntil(delay(10));
  assert.equal(waiting.settled, false);
});

rule("setitimer: a timeval that is not canonical is refused", (itimer) => {
  itimer.set({ value: HOUR, interval: SECOND });
  for (
    const bad of [{ sec: 0, usec: 1_000_000 }, { sec: 0, usec: -1 }, {
      sec: -1,
      usec: 0,
    }]
  ) {
    assert.throws(() => itimer.set({ value: bad }), RangeError);
    assert.throws(() => itimer.set({ value: 1, interval: bad }), RangeError);
  }
  assert.throws(() => itimer.set({ value: 1n }, { absolute: true }), TypeError);
  assert.equal(itimer.get().interval, SECOND);
});

rule("setitimer: a process has one of each kind", (itimer, kind) => {
  assert.throws(() => new Itimer(kind), { name: "TimerError", code: "EBUSY" });
  itimer.close();
  new Itimer(kind).close();
});

Deno.test("setitimer: an unknown kind is refused", () => {
  for (const kind of ["realprof", 0, undefined]) {
    assert.throws(
      () => new Itimer(kind),
      /TypeError.*"real", "virtual", "prof"/,
    );
  }
});

Deno.test("setitimer: the kinds are independent of each other and of Timers", async () => {
  using real = new Itimer("real");
  using virtual = new Itimer("virtual");
  using timer = new Timer();
  virtual.set({ value: HOUR });
  timer.set({ value: HOUR });
  real.set({ value: 1 });
  await real.wait();
  assert.deepEqual([virtual.poll(), timer.poll()], [null, null]);
  assert.ok(itimerLeft("virtual") > 0n);
});

Deno.test("ITIMER_REAL: it counts elapsed time, and is never early", async () => {
  using itimer = new Itimer("real");
  for (const take of [() => itimer.wait(), () => itimer.waitSync()]) {
    const before = now();
    itimer.set({ value: 3 });
    assertBetween(before + 3n * MS, (await take()).scheduled, now());
  }
});

isolatedTest(
  "ITIMER_VIRTUAL and ITIMER_PROF: they stand still while the process sleeps",
  async () => {
    for (const kind of ["virtual", "prof"]) {
      using itimer = new Itimer(kind);
      itimer.set({ value: 250 });
      const waiting = track(itimer.wait());
      await delay(300);
      assert.equal(waiting.settled, false);
    }
  },
);

isolatedTest(
  "ITIMER_PROF counts system time, and ITIMER_VIRTUAL does not",
  () => {
    using virtual = new Itimer("virtual");
    using prof = new Itimer("prof");
    virtual.set({ value: HOUR });
    prof.set({ value: 200 });
    using zeroes = Deno.openSync("/dev/zero");
    const buffer = new Uint8Array(1 << 24);
    while (prof.poll() === null) zeroes.readSync(buffer);
    assert.ok(HOUR - virtual.get().value < 200n * MS);
  },
);

isolatedTest("fork: a child inherits no itimer", async () => {
  using itimer = new Itimer("real");
  itimer.set({ value: 50 });
  const child = new Deno.Command("sleep", { args: ["0.2"] }).spawn();
  assert.equal((await child.status).code, 0);
});
