// The sanitizers of `deno test` do not see a leaked ticker, but a FakeClock does.

import assert from "node:assert/strict";
import { every } from "../../portable.ts";
import { FakeClock } from "../../testing.ts";

function startPolling({ leaks }) {
  const job = every({ seconds: 1 }, () => {});
  return { stop: () => leaks || job.close() };
}

async function testThatItStops(options) {
  using clock = new FakeClock();
  const poller = startPolling(options);
  await clock.advance({ seconds: 3 });
  poller.stop();
  assert.equal(clock.openTimers, 0, "a timer has leaked");
}

Deno.test("openTimers catches a leaked ticker", async () => {
  await testThatItStops({ leaks: false });
  await assert.rejects(testThatItStops({ leaks: true }), /a timer has leaked/);
});
