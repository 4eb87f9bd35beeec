// How wake-ups are planned, against an alarm that the test rings by hand.

import * as fc from "npm:fast-check@5.0.1";
import assert from "node:assert/strict";
import { sleepAt } from "../../src/api/sleep.ts";
import { eventLoopTurn } from "../../src/backends/event_loop.ts";
import { SoftBackend, SoftTimer } from "../../src/backends/soft_backend.ts";
import { Lead, LONGEST_SPIN } from "../../src/driver/lead.ts";
import { MEMORY } from "../../src/driver/nudges.ts";
import { DeadlineHeap } from "../../src/time/deadline_heap.ts";
import { MS, track, US } from "../support/time.ts";

Deno.test("the lead is right within a few trips, for each length of sleep", () => {
  const lead = new Lead();
  const travel = (sleep, trip) => lead.learn(sleep, trip, lead.usual(sleep));
  for (let round = 0; round < 20; round++) {
    // The first of all is slow, as code is compiled.
    travel(1e6, round === 0 ? 900_000 : 60_000);
    travel(16e6, 300_000);
    if (round > 1) {
      assert.deepEqual([lead.usual(1e6), lead.usual(16e6)], [60_000, 300_000]);
    }
  }
  for (const stall of [990_000, 50e6]) travel(16e6, stall);
  assert.equal(lead.usual(16e6), 300_000);
  for (let round = 0; round < 20; round++) travel(16e6, 100_000);
  assert.equal(lead.usual(16e6), 100_000);
});

Deno.test("the lead is at most half of a sleep, and the safe margin a quarter", () => {
  const lead = new Lead();
  for (let trip = 1; trip <= 32; trip++) {
    lead.learn(100_000, trip * 10_000, lead.usual(1));
  }
  assert.deepEqual([lead.usual(100_000), lead.safe(100_000)], [50_000, 25_000]);
  assert.ok(lead.safe(10e6) >= 290_000);
});

Deno.test("the heap gives up items in order, whatever is added and removed", () => {
  // Near 2^60 neighbouring deadlines share one float.
  const step = fc.oneof(fc.bigInt(2n ** 60n, 2n ** 60n + 2000n), fc.nat());
  fc.assert(
    fc.property(fc.array(step, { maxLength: 300, size: "max" }), (steps) => {
      const [heap, items] = [new DeadlineHeap((a, b) => a.order < b.order), []];
      steps.forEach((step, order) => {
        if (typeof step === "bigint") {
          heap.add(
            items[items.length] = { place: step, order, position: -1 },
          );
        } else if (items.length > 0) {
          heap.remove(items.splice(step % items.length, 1)[0]);
        }
      });
      const limit = 2 ** 60 + 1024;
      const within = items.filter(({ place }) => Number(place) <= limit).length;
      for (const most of [1, 7, Infinity]) {
        assert.equal(heap.count(limit, most), Math.min(within, most));
      }
      for (
        const item of items.toSorted((a, b) => Number(a.place - b.place))
      ) {
        assert.equal(heap.first, item);
        heap.remove(item);
      }
      assert.equal(heap.size, 0);
    }),
    { seed: 5, numRuns: 100 },
  );
});

/** Paced like the kernel, but nothing fires unless `ring` is called. */
class ScriptedBackend extends SoftBackend {
  pace = { stretch: Infinity, rest: 0, isFine: true };
  time = 0n;
  armings = [];
  spun = 0n;
  now = () => this.time;
  sharesTimer = () => true;
  sleep = (nanos, options) =>
    track(sleepAt({ backend: () => this, checkClock() {} }, nanos, options));

  newTimer(clock, owner) {
    return this.timer = Object.assign(new SoftTimer(this, clock, owner), {
      arm: (deadline) => this.armings.push(deadline),
      disarm() {},
    });
  }

  spin(until) {
    this.spun += until - this.time;
    return this.time = until;
  }

  async ring(time) {
    this.time = time;
    this.timer.owner.wake();
    this.driver.ring();
    await eventLoopTurn();
  }
}

Deno.test("a signal from an old setting is no expiration, and the alarm is armed again", async () => {
  const backend = new ScriptedBackend();
  const sleeping = backend.sleep(50n * MS);
  await eventLoopTurn();
  // Before Linux 6.13 it may also have absorbed the signal of the new setting.
  await backend.ring(12n * MS);
  assert.deepEqual([sleeping.settled, backend.armings], [false, [
    50n * MS,
    50n * MS,
  ]]);
  await backend.ring(50n * MS);
  await backend.ring(51n * MS);
  assert.deepEqual([sleeping.settled, backend.armings.length, backend.spun], [
    true,
    2,
    0n,
  ]);
});

Deno.test("cancelling, and later deadlines, arm nothing", async () => {
  const [backend, stop] = [new ScriptedBackend(), new AbortController()];
  backend.sleep(10n * MS, { signal: stop.signal });
  await eventLoopTurn();
  stop.abort();
  const later = backend.sleep(20n * MS);
  await eventLoopTurn();
  assert.deepEqual(backend.armings, [10n * MS]);
  await backend.ring(10n * MS);
  assert.deepEqual([later.settled, backend.armings], [false, [
    10n * MS,
    20n * MS,
  ]]);
});

Deno.test("an early wake-up is spun out within the bound, and slept out beyond it", async () => {
  const backend = new ScriptedBackend();
  const travel = async (trip) => {
    const [sleeping, deadline] = [
      backend.sleep(10n * MS),
      backend.time + 10n * MS,
    ];
    await eventLoopTurn();
    backend.spun = 0n;
    await backend.ring(backend.armings.at(-1) + trip);
    return [sleeping.settled, backend.time - deadline, backend.spun];
  };
  assert.deepEqual(await travel(400n * US), [true, 400n * US, 0n]);
  for (let round = 0; round < 5; round++) {
    assert.deepEqual(await travel(400n * US), [true, 0n, 0n]);
  }
  assert.deepEqual(await travel(350n * US), [true, 0n, 50n * US]);
  assert.ok(LONGEST_SPIN < 390_000);
  assert.deepEqual(await travel(10n * US), [false, -390n * US, 0n]);
});

Deno.test("a first trip that stalls is forgotten, though the next ones sleep twice", async () => {
  const backend = new ScriptedBackend();
  const armingsFor = async (trip) => {
    const [sleeping, before] = [
      backend.sleep(10n * MS),
      backend.armings.length,
    ];
    await eventLoopTurn();
    while (!sleeping.settled) await backend.ring(backend.armings.at(-1) + trip);
    return backend.armings.length - before;
  };
  await armingsFor(900n * US);
  const counts = [];
  for (let round = 0; round < 5; round++) {
    counts.push(await armingsFor(100n * US));
  }
  assert.deepEqual(counts, [2, 1, 1, 1, 1]);
});

Deno.test("reactions to a failure run before a deadline that is being spun out is taken", async () => {
  const backend = new ScriptedBackend();
  const provider = { backend: () => backend, checkClock() {} };
  backend.sharesTimer = (clock) => !clock.countsCpu;
  const order = [];
  const stop = new AbortController();
  const doomed = sleepAt(provider, 100n * MS, { clock: "process-cpu" })
    .catch(() => stop.abort());
  const broken = backend.timer;
  const spun = sleepAt(provider, 10n * MS, { spin: 1, signal: stop.signal })
    .then(() => order.push("delivered"), () => order.push("cancelled"));
  await eventLoopTurn();
  broken.arm = () => assert.fail("on purpose");
  backend.collect = () => broken.owner.wake();
  await backend.ring(9_900n * US);
  await Promise.all([doomed, spun]);
  assert.deepEqual(order, ["cancelled"]);
});

/** A thread that wakes only by a nudge, or else 2 ms late, for 100 sleeps. */
async function starved() {
  const backend = new ScriptedBackend();
  let [nudgeAt, queued] = [null, 0n];
  backend.queueTime = () => queued;
  backend.nudge = (at) => (nudgeAt = at, true);
  /** Returns the last lead. With a `trip`, the machine is idle. */
  const travel = async (times, trip) => {
    let lead;
    for (let round = 0; round < times; round++) {
      const deadline = backend.time + 4n * MS;
      backend.sleep(4n * MS);
      await eventLoopTurn();
      const firedAt = backend.armings.at(-1);
      const wokeAt = trip ? firedAt + trip : nudgeAt ?? deadline + 2n * MS;
      lead = deadline - firedAt;
      if (!trip) queued += wokeAt - firedAt;
      await backend.ring(wokeAt);
    }
    return lead;
  };
  const lead = await travel(100);
  assert.ok(backend.time < 500n * MS, "it was never nudged");
  return { lead, travel };
}

Deno.test("wake-ups that nudges bring do not drive the lead up", async () => {
  assert.equal((await starved()).lead, 0n);
});

Deno.test("the lead follows the trip once the load has gone, during nudges and after them", async () => {
  const { travel } = await starved();
  assert.equal(await travel(40, 300n * US), 300n * US);
  await travel(MEMORY, 300n * US);
  assert.equal(await travel(20, 600n * US), 600n * US);
});
