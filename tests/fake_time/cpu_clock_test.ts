import { mock } from "node:test";
import { FakeClock, followFakeTimers } from "../../testing.ts";
import { assert, MS, processCpuClock, Timer, track } from "../support/scope.ts";
import { NO_MOCK_TIMERS, testUnless } from "../support/subprocess.ts";

async function checkBudget(advance) {
  for (const clock of ["process-cpu", "thread-cpu", processCpuClock(7)]) {
    using budget = new Timer({ clock });
    budget.set({ value: 200n * MS }, { absolute: true });
    assert.equal(budget.poll(), null);
  }
  using budget = new Timer({ clock: processCpuClock(7) });
  budget.set({ value: 200n * MS }, { absolute: true });
  const waiting = track(budget.wait());
  await advance(199);
  assert.equal(waiting.settled, false);
  await advance(1);
  assert.equal(waiting.value.scheduled, 200n * MS);
}

Deno.test("under a FakeClock, an absolute CPU budget counts from the start", async () => {
  using clock = new FakeClock();
  await checkBudget((length) => clock.advance(length));
  using timer = new Timer({ clock: "process-cpu" });
  timer.set({ value: 300n * MS }, { absolute: true });
  assert.equal(timer.waitSync().observed, 300n * MS);
});

testUnless(NO_MOCK_TIMERS, "so it does under followed timers", async () => {
  mock.timers.enable({ apis: ["setTimeout", "Date"] });
  try {
    using _following = followFakeTimers();
    await checkBudget((length) => mock.timers.tick(length));
  } finally {
    mock.timers.reset();
  }
});
