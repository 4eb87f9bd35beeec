import { now, Timer } from "../../mod.ts";

export const US = 1_000n;
export const MS = 1_000_000n;
export const SECOND = 1_000_000_000n;
export const HOUR = 3_600n * SECOND;
export const DISARMED = { value: 0n, interval: 0n };

/** Holds the thread until `clock` has moved on by `nanos`. */
export function busy(nanos, clock = "monotonic") {
  const end = now(clock) + nanos;
  while (now(clock) < end);
}

/** Unlike a fast ticker, it does not tune the thread. */
export function periodicTimer(period, options) {
  const timer = new Timer(options);
  timer.set({ value: period, interval: period });
  return timer;
}

export function delay(milliseconds) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

/** Uses CPU time, between turns of the event loop, until the promise settles. */
export async function burnUntil(promise) {
  const state = track(promise);
  while (!state.settled) {
    busy(2n * MS);
    await delay(0);
  }
  return promise;
}

/** Shows how a promise has settled so far. */
export function track(promise) {
  const state = { settled: false };
  promise.then(
    (value) => Object.assign(state, { settled: true, value }),
    (reason) => Object.assign(state, { settled: true, reason }),
  );
  return state;
}

/** Retries an assertion about something that happens in its own time. */
export async function eventually(assertion) {
  for (const end = performance.now() + 30_000;; await delay(10)) {
    try {
      return await assertion();
    } catch (error) {
      if (performance.now() > end) throw error;
    }
  }
}
