// Running one test against several backends.

import assert from "node:assert/strict";
import * as portable from "../../portable.ts";
import { everyAt } from "../../src/api/every.ts";
import { intervalAt } from "../../src/api/interval.ts";
import { sleepAt, sleepUntilAt } from "../../src/api/sleep.ts";
import {
  deadlineSignalAt,
  timeoutSignalAt,
} from "../../src/api/timeout_signal.ts";
import { WebBackend } from "../../src/backends/web/web_backend.ts";
import { readClock } from "../../src/time/clock_table.ts";
import { FakeClock } from "../../testing.ts";
import { testUnless } from "./subprocess.ts";
import { busy, delay, MS, track } from "./time.ts";

/** A reason to skip. A library that is merely unbuilt must fail the tests, not skip them. */
export const NO_KERNEL = Deno.build.os !== "linux"
  ? "the kernel backend needs Linux"
  : Deno.permissions.querySync({ name: "ffi" }).state === "denied" &&
    "FFI is denied";

const web = new WebBackend();
const onWeb = (helper) => (...args) =>
  helper({ backend: () => web, checkClock() {} }, ...args);

const REAL_TIME = {
  stall: (nanos) => busy(nanos),
  idle: (nanos) => delay(Number(nanos / MS) + 1),
  reach: (promise) => promise,
  [Symbol.dispose]() {},
};

/**
 * Each has the helpers, and three ways for time to pass: `stall` keeps the program
 * from reacting, `idle` does not, and `reach` awaits.
 */
const BACKENDS = {
  kernel() {
    assert.equal(portable.timerSource(), "kernel");
    return { ...portable, ...REAL_TIME };
  },
  // This process has the grant, so portable.ts itself would choose the kernel.
  web: () => ({
    now: (clock) => web.now(readClock(clock)),
    deadlineSignal: onWeb(deadlineSignalAt),
    every: onWeb(everyAt),
    interval: onWeb(intervalAt),
    sleep: onWeb(sleepAt),
    sleepUntil: onWeb(sleepUntilAt),
    timeoutSignal: onWeb(timeoutSignalAt),
    ...REAL_TIME,
    stall(nanos) {
      const read = () => web.now(readClock("monotonic"));
      for (const end = read() + nanos; read() < end;);
    },
  }),
  fake() {
    const clock = new FakeClock();
    return {
      ...portable,
      stall: (nanos) => clock.stall(nanos),
      idle: (nanos) => clock.advance(nanos),
      async reach(promise) {
        const state = track(promise);
        await clock.advance(0);
        while (!state.settled) {
          assert.ok(await clock.next(), "nothing is armed");
        }
        return promise;
      },
      [Symbol.dispose]() {
        clock[Symbol.dispose]();
        assert.equal(clock.openTimers, 0);
      },
    };
  },
};

export function testsOn(...backends) {
  return (name, body) => {
    for (const backend of backends) {
      const skip = backend === "kernel" && NO_KERNEL;
      testUnless(skip, `${backend}: ${name}`, async () => {
        using time = BACKENDS[backend]();
        await body(time);
      });
    }
  };
}

export const is = (expected) => (reason) => reason === expected;
