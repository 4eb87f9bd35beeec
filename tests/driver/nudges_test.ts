// When nudges are asked for, against a kernel that the test plays.

import assert from "node:assert/strict";
import { MEMORY, Nudges, TRIAL } from "../../src/driver/nudges.ts";

const [PROMPT, LATE, SLEEP] = [50e3, 4e6, 4e6];

function scripted({ grants = true } = {}) {
  const kernel = { queued: 0, reviews: 0, requests: 0, pending: null };
  const thread = { isTuned: false };
  const nudges = new Nudges({
    queueTime: () => (kernel.reviews++, BigInt(kernel.queued)),
    nudge(at) {
      if (at !== null) kernel.requests++;
      kernel.pending = grants ? at : null;
      return grants;
    },
  }, () => thread.isTuned);
  let now = 0;
  /** Returns whether the wait was covered. */
  const wait = (trip, queued = trip, sleep = SLEEP) => {
    if (nudges.isActive) nudges.cover(now, sleep);
    const { pending } = kernel;
    assert.ok(pending === null || pending > now + sleep);
    now += sleep + trip;
    kernel.queued += queued;
    nudges.cancel();
    assert.equal(kernel.pending, null);
    nudges.noteTrip(trip);
    return pending !== null;
  };
  /** Returns how many were covered. */
  const repeat = (times, each) =>
    Array.from({ length: times }, (_, index) => each(index)).filter(Boolean)
      .length;
  const starveSometimes = (times) =>
    repeat(times, (index) => wait(index % 10 === 0 ? LATE : PROMPT));
  return { nudges, thread, kernel, wait, repeat, starveSometimes };
}

Deno.test("prompt wake-ups ask the kernel nothing", () => {
  const { kernel, wait, repeat } = scripted();
  repeat(2000, () => wait(PROMPT));
  assert.deepEqual([kernel.reviews, kernel.requests], [0, 0]);
});

Deno.test("a thread that is late because it is busy is not nudged", () => {
  const { kernel, wait, repeat } = scripted();
  assert.equal(repeat(2000, () => wait(LATE, 10e3)), 0);
  assert.ok(kernel.reviews < 2000 / 4);
});

Deno.test("a starved thread is nudged while that lasts, and then left alone", () => {
  const { kernel, wait, repeat, starveSometimes } = scripted();
  assert.ok(starveSometimes(3 * MEMORY) > 3 * MEMORY - 20);
  assert.equal(wait(PROMPT, PROMPT, 60e9), false);
  repeat(MEMORY + 10, () => wait(PROMPT));
  const { reviews } = kernel;
  assert.deepEqual([repeat(100, () => wait(PROMPT)), kernel.reviews], [
    0,
    reviews,
  ]);
});

Deno.test("nudges that do not help are tried ever less often, and resume when they do", () => {
  const { wait, repeat, starveSometimes } = scripted();
  const hopeless = (times) => repeat(times, () => wait(LATE));
  assert.ok(hopeless(200) > 0);
  hopeless(20_000);
  assert.ok(hopeless(10_000) <= TRIAL);
  starveSometimes(10_000);
  assert.equal(starveSometimes(100), 100);
});

Deno.test("nudges go on while they end the trips, even late ones", () => {
  const { wait, repeat, starveSometimes } = scripted();
  starveSometimes(100);
  assert.equal(repeat(2000, () => wait(2e6)), 2000);
});

Deno.test("a slow timer is nudged only on a tuned thread, and otherwise keeps its lead", () => {
  const { nudges, thread, wait, repeat, starveSometimes } = scripted();
  const slowly = () => repeat(8, () => wait(LATE, LATE, 16e6));
  starveSometimes(100);
  assert.deepEqual([slowly(), nudges.explains(LATE)], [0, false]);
  thread.isTuned = true;
  assert.deepEqual([slowly(), nudges.explains(LATE)], [8, true]);
  assert.equal(wait(PROMPT, PROMPT, 60e9), false);
});

Deno.test("a kernel that refuses nudges is not asked on every wait", () => {
  const { kernel, starveSometimes } = scripted({ grants: false });
  starveSometimes(1000);
  assert.ok(0 < kernel.requests && kernel.requests <= 100);
});
