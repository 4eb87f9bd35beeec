// The orders in which kernels deliver a signal that outlived its setting.

import assert from "node:assert/strict";
import { judgeWake } from "../src/time/schedule.ts";

/** Each event is the deadline in force and the clock when a signal arrives. */
const verdicts = (events, margin = 0n) =>
  events.map(([deadline, now]) => judgeWake(deadline, now, margin));

Deno.test("before 6.13: an old signal is no expiration, and the timer is armed again", () => {
  // Expired at 10, set to 50 at 11; the old signal arrives at 12.
  assert.deepEqual(verdicts([[50n, 12n], [50n, 50n]]), ["rearm", "deliver"]);
});

Deno.test("before 6.13: an old signal that absorbed the new expiry delivers it", () => {
  // Expired at 10, set to 15 at 11; the one signal for both arrives at 20.
  assert.deepEqual(verdicts([[15n, 20n]]), ["deliver"]);
});

Deno.test("before 6.13: a signal that outlived a disarm means nothing", () => {
  assert.deepEqual(verdicts([[null, 12n]]), ["ignore"]);
});

Deno.test("from 6.13: the old signal is dropped, and the new one delivers", () => {
  assert.deepEqual(verdicts([[50n, 51n]]), ["deliver"]);
});

Deno.test("from 6.13: a signal already read when the timer is set is still stale", () => {
  assert.deepEqual(verdicts([[50n, 49n], [50n, 50n], [null, 51n]]), [
    "rearm",
    "deliver",
    "ignore",
  ]);
});

Deno.test("a stale signal starts a spin only inside the margin", () => {
  assert.deepEqual(verdicts([[50n, 39n], [50n, 40n], [50n, 50n]], 10n), [
    "rearm",
    "spin",
    "deliver",
  ]);
});
