// Repetitions that must leave memory flat. The soak runs them for longer.

import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import {
  every,
  interval,
  sleep,
  sleepUntil,
  timeoutSignal,
  Timer,
} from "../../mod.ts";
import { memoryInUse } from "./libc.ts";
import { HOUR } from "./time.ts";

const ALLOWANCE = 256 * 1024;
const PASSES = 12;

/** Compiled code makes the first passes grow, but a leak grows in every one. */
async function assertFlat(rounds, run) {
  const growths = [];
  while (growths.length < PASSES) {
    const before = memoryInUse();
    await run(rounds);
    growths.push(memoryInUse() - before);
    if (growths.at(-1) < ALLOWANCE) return growths.at(-1);
  }
  assert.fail(`passes of ${rounds} rounds grew by ${growths.join(", ")} bytes`);
}

export async function churnTimers(rounds) {
  const { signal } = new AbortController();
  const growth = await assertFlat(rounds, (count) => {
    // Two at a time and with no turn of the event loop, the hardest case.
    let previous = new Timer();
    for (let round = 0; round < count; round++) {
      const timer = new Timer({ signal });
      timer.set({ value: round % 2 ? 1n : HOUR });
      previous.close();
      previous = timer;
    }
    previous.close();
  });
  assert.equal(getEventListeners(signal, "abort").length, 0);
  return growth;
}

export async function churnWaits(rounds) {
  const { signal } = new AbortController();
  const timers = Array.from({ length: 100 }, () => new Timer());
  for (const timer of timers) timer.set({ value: 1n, interval: 1n });
  const growth = await assertFlat(rounds, async (count) => {
    for (let done = 0; done < count; done += timers.length) {
      const waits = timers.map((timer) => timer.wait({ signal }));
      assert.equal(getEventListeners(signal, "abort").length, 1);
      await Promise.all(waits);
    }
  });
  assert.equal(getEventListeners(signal, "abort").length, 0);
  timers.forEach((timer) => timer.close());
  return growth;
}

export async function churnHelpers(rounds) {
  const { signal } = new AbortController();
  const round = async () => {
    const request = new AbortController();
    const derived = AbortSignal.any([signal, request.signal]);
    using _disposed = timeoutSignal(HOUR, { signal });
    using _ticker = interval(HOUR, { signal });
    every(HOUR, () => {}, { signal: derived });
    timeoutSignal(0, { signal });
    timeoutSignal(HOUR, { signal: derived });
    const cancelled = sleepUntil(Date.now() + 1e7, { signal: derived });
    await sleep(0, { signal });
    request.abort(null);
    await cancelled.catch(() => {});
  };
  const growth = await assertFlat(rounds, async (count) => {
    for (let done = 0; done < count; done += 100) {
      await Promise.all(Array.from({ length: 100 }, round));
    }
    // Deno frees what AbortSignal.any() made only after a collection and a turn.
    for (let turn = 0; turn < 3; turn++, await sleep(5)) globalThis.gc();
  });
  assert.equal(getEventListeners(signal, "abort").length, 0);
  return growth;
}
