import assert from "node:assert/strict";
import * as ioBudget from "../../src/driver/io_budget.ts";
import { MS, SECOND, US } from "../support/time.ts";

const START = SECOND;
const running = ioBudget.beforeDeliveries(ioBudget.AT_START, START);
const gapAfter = (run) =>
  ioBudget.afterDeliveries(running, START + run).until - (START + run);

Deno.test("a run goes on over many deliveries until it is long", () => {
  assert.deepEqual(running, { kind: "running", since: START });
  const short = ioBudget.afterDeliveries(running, START + ioBudget.LONG_RUN);
  assert.deepEqual(short, running);
  assert.deepEqual(ioBudget.beforeDeliveries(short, START + MS), running);
  assert.equal(ioBudget.afterDeliveries(short, START + MS).kind, "gap");
});

Deno.test("a gap grows with its run, up to a millisecond", () => {
  assert.deepEqual(
    [800n * US, 8n * MS, SECOND].map(gapAfter),
    [100n * US, 550n * US, MS],
  );
});

Deno.test("a new run follows a gap", () => {
  const gap = ioBudget.afterDeliveries(running, START + MS);
  assert.deepEqual(ioBudget.beforeDeliveries(gap, gap.until), {
    kind: "running",
    since: gap.until,
  });
});

Deno.test("waiting for a timer ends a run", () => {
  const later = START + SECOND;
  const next = ioBudget.beforeDeliveries(ioBudget.afterArming(running), later);
  assert.equal(ioBudget.afterDeliveries(next, later + US).kind, "running");
});

Deno.test("a caller that works past its deadline carries the last run on", () => {
  const idle = ioBudget.afterArming(running);
  const after = (work) => ioBudget.afterBusyCaller(idle, START, START + work);
  assert.deepEqual(after(100n * US), running);
  assert.deepEqual(after(MS), {
    kind: "gap",
    purpose: "io",
    until: START + MS + 300n * US,
  });
});

Deno.test("no caller puts off the end of a gap", () => {
  const gap = ioBudget.chanceToExit(running, START);
  assert.deepEqual(gap, {
    kind: "gap",
    purpose: "exit",
    until: START + 200n * US,
  });
  const now = START + SECOND;
  assert.equal(ioBudget.afterArming(gap), gap);
  assert.equal(ioBudget.afterDeliveries(gap, now), gap);
  assert.equal(ioBudget.afterBusyCaller(gap, START, now), gap);
  assert.equal(ioBudget.chanceToExit(gap, now), gap);
});

Deno.test("a gap for I/O is a chance to exit only while it lasts", () => {
  const gap = ioBudget.afterDeliveries(running, START + MS);
  assert.equal(ioBudget.chanceToExit(gap, gap.until - 1n), gap);
  assert.equal(
    ioBudget.chanceToExit(gap, gap.until).until,
    gap.until + 200n * US,
  );
});
