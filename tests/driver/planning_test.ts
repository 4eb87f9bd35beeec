// How wake-ups are planned, against a timer that the test fires by hand.
// native/src/wake/lead.rs has the tests of the lead.

import assert from "node:assert/strict";
import { sleepAt } from "../../src/api/sleep.ts";
import { eventLoopTurn } from "../../src/backends/event_loop.ts";
import { SoftBackend, SoftTimer } from "../../src/backends/soft_backend.ts";
import { HOUR, MS, track, US } from "../support/time.ts";

/** Like the kernel with no lead, but nothing fires unless `fire` is called. */
class ScriptedBackend extends SoftBackend {
  timeKind = "fake";
  spinner = this;
  time = 0n;
  armings = [];
  spun = 0n;
  now = () => this.time;
  sharesTimer = (clock) => !clock.countsCpu;
  sleep = (nanos, options) =>
    sleepAt({ backend: () => this, checkClock() {} }, nanos, options);

  newTimer(clock, owner) {
    return this.timer = Object.assign(new SoftTimer(this, clock, owner), {
      arm() {},
      disarm() {},
      wakeBy: (_, target) =>
        target > this.time && this.armings.push(target)
          ? "armed"
          : "stay-awake",
    });
  }

  spinTowards = this.spinTo;

  spinTo(_, until) {
    if (until > this.time) this.spun += until - this.time;
    return this.time = until > this.time ? until : this.time;
  }

  async fire(time, ...others) {
    this.time = time;
    for (const { owner } of [this.timer, ...others]) owner.wake();
    this.listener.onRing();
    for (let turn = 0; turn < 8; turn++) await eventLoopTurn();
  }
}

Deno.test("a signal from an old setting is no expiration, and the timer is armed again", async () => {
  const backend = new ScriptedBackend();
  const sleeping = track(backend.sleep(50n * MS));
  // Before Linux 6.13 it may also have absorbed the signal of the new setting.
  await backend.fire(12n * MS);
  assert.equal(sleeping.settled, false);
  await backend.fire(50n * MS);
  await backend.fire(51n * MS);
  assert.deepEqual(
    [sleeping.settled, backend.armings, backend.spun],
    [true, [50n * MS, 50n * MS], 0n],
  );
});

Deno.test("cancelling, and later deadlines, arm nothing", async () => {
  const [backend, stop] = [new ScriptedBackend(), new AbortController()];
  track(backend.sleep(10n * MS, { signal: stop.signal }));
  stop.abort();
  const later = track(backend.sleep(20n * MS));
  await eventLoopTurn();
  assert.deepEqual(backend.armings, [10n * MS]);
  await backend.fire(10n * MS);
  assert.equal(later.settled, false);
  assert.deepEqual(backend.armings, [10n * MS, 20n * MS]);
});

Deno.test("the thread is woken at the earliest time that slack and spin allow", async () => {
  const [backend, order] = [new ScriptedBackend(), []];
  const start = (name, ms, options) =>
    backend.sleep(ms * MS, options).then(() =>
      order.push([name, backend.time / MS])
    );
  start("lax", 10n, { slack: HOUR });
  start("loose", 20n, { slack: 30 });
  start("plain", 60n);
  start("spun", 70n, { spin: 9 });
  while (order.length < 4) await backend.fire(backend.armings.at(-1));
  assert.deepEqual(order, [["lax", 50n], ["loose", 50n], ["plain", 60n], [
    "spun",
    70n,
  ]]);
  assert.equal(backend.spun, 9n * MS);
});

Deno.test("dense sleeps share wake-ups, and hold back no other kind of deadline", async () => {
  const [backend, lateness] = [new ScriptedBackend(), []];
  for (let due = 100n * US; due <= 10n * MS; due += 100n * US) {
    backend.sleep(due).then(() => lateness.push(backend.time - due));
  }
  const punctual = backend.sleep(4_321n * US, { spin: "auto" })
    .then(() => backend.time);
  while (lateness.length < 100) await backend.fire(backend.armings.at(-1));
  assert.ok(lateness.every((late) => late >= 0n && late <= 500n * US));
  assert.ok(backend.armings.length < 35, `${backend.armings.length} armings`);
  assert.equal(await punctual, 4_321n * US);
});

Deno.test("reactions to a failure run before a deadline that is being spun out is taken", async () => {
  const [backend, stop] = [new ScriptedBackend(), new AbortController()];
  const doomed = backend.sleep(100n * MS, { clock: "process-cpu" })
    .catch(() => stop.abort());
  const broken = backend.timer;
  const spun = backend.sleep(10n * MS, { spin: 1, signal: stop.signal })
    .then(() => "delivered", () => "cancelled");
  broken.arm = () => assert.fail("on purpose");
  await backend.fire(9_900n * US, broken);
  await doomed;
  assert.equal(await spun, "cancelled");
});
