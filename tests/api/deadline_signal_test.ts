// A signal that aborts at an instant. Steps of the wall clock are in tests/fake_time.

import { AsyncLocalStorage } from "node:async_hooks";
import * as portable from "../../portable.ts";
import { NO_KERNEL, testsOn } from "../support/backends.ts";
import {
  assert,
  burnUntil,
  deadlineSignal,
  HOUR,
  kernelTimers,
  MS,
  now,
  SECOND,
  sleep,
} from "../support/scope.ts";
import { isolatedTest, testUnless } from "../support/subprocess.ts";

const contract = testsOn("kernel", "web", "fake");

const TIMED_OUT = { name: "TimeoutError" };
const timespecOf = (at) => ({ sec: at / SECOND, nsec: Number(at % SECOND) });
const temporalOf = (at) => Temporal.Instant.fromEpochNanoseconds(at);

/** Each is the clock that is read, a form of instant, and any options that it needs. */
const FORMS = [
  ["monotonic", (at) => at],
  ["monotonic", timespecOf],
  ["monotonic", (at) => at, { slack: 1 }],
  ["realtime", (at) => at, { clock: "realtime" }],
  ["realtime", (at) => Number(at / MS)],
  ["realtime", (at) => new Date(Number(at / MS))],
  ["realtime", temporalOf],
  ["realtime", (at) => temporalOf(at).toZonedDateTimeISO("Asia/Tokyo")],
];

contract("it aborts with a TimeoutError, never early", async (time) => {
  for (const [clock, form, options] of FORMS) {
    const at = (time.now(clock) / MS + 4n) * MS;
    const signal = time.deadlineSignal(form(at), options);
    await assert.rejects(time.reach(time.sleep(HOUR, { signal })), TIMED_OUT);
    assert.ok(signal.reason instanceof DOMException);
    assert.ok(time.now(clock) >= at, `${form}`);
  }
});

contract("it is aborted at once only if its instant has passed", (time) => {
  for (const [clock, form, options] of FORMS) {
    using past = time.deadlineSignal(form(time.now(clock)), options);
    using future = time.deadlineSignal(form(time.now(clock) + HOUR), options);
    assert.throws(() => past.throwIfAborted(), TIMED_OUT, `${form}`);
    assert.equal(future.aborted, false, `${form}`);
  }
  for (const instant of [0, -1, -5n, new Date(-1e12)]) {
    assert.equal(time.deadlineSignal(instant).aborted, true);
  }
});

contract("it passes on its parent's abort, which comes first", (time) => {
  const parent = new AbortController();
  const options = { signal: parent.signal };
  const pending = time.deadlineSignal(time.now() + HOUR, options);
  parent.abort("stop");
  const past = time.deadlineSignal(0n, options);
  assert.deepEqual([pending.reason, past.reason], ["stop", "stop"]);
});

contract("once it is disposed of, it does not abort", async (time) => {
  const parent = new AbortController();
  const signal = time.deadlineSignal(time.now() + 20n * MS, {
    signal: parent.signal,
  });
  signal[Symbol.dispose]();
  // On a loaded machine, the instant may have passed before the call.
  const wasAborted = signal.aborted;
  await time.idle(25n * MS);
  parent.abort();
  assert.equal(signal.aborted, wasAborted);
});

contract("its listeners have its maker's context", (time) => {
  const [storage, parent] = [new AsyncLocalStorage(), new AbortController()];
  const signal = storage.run(
    "maker",
    () => time.deadlineSignal(time.now() + HOUR, { signal: parent.signal }),
  );
  const seen = [];
  signal.onabort = () => seen.push(storage.getStore());
  storage.run("other", () => parent.abort());
  assert.deepEqual(seen, ["maker"]);
});

contract("it refuses what sleepUntil does, in the same words", async (time) => {
  for (
    const args of [
      [],
      ["2030-01-01"],
      [{ seconds: 5 }],
      [NaN],
      [500],
      [new Date(Date.now() / 1000)],
      [new Date(NaN)],
      [2n ** 63n],
      [performance.now() + 60_000],
      [Date.now() / 1000],
      [time.now("realtime")],
      [time.now(), { clock: "realtime" }],
      [new Date(), { clock: "monotonic" }],
      [0n, { signal: "stop" }],
    ]
  ) {
    const { name, message } = await time.sleepUntil(...args).catch((e) => e);
    assert.throws(() => time.deadlineSignal(...args), {
      name,
      message: message.replace("sleep", "create deadline signal"),
    });
  }
  for (const options of [{ persistent: true }, { spin: 1 }]) {
    assert.throws(() => time.deadlineSignal(0n, options), /unknown key/);
  }
});

contract("an instant in place of a duration names the cure", async (time) => {
  const instant = Temporal.Now.instant();
  for (const date of [new Date(), instant, instant.toZonedDateTimeISO("UTC")]) {
    assert.throws(() => time.timeoutSignal(date), /TypeError.*deadlineSignal/);
    await assert.rejects(time.sleep(date), /TypeError.*sleepUntil/);
  }
  const soon = Date.now() + 50;
  assert.throws(() => time.timeoutSignal(soon), /RangeError.*deadlineSignal/);
  await assert.rejects(time.sleep(soon), /RangeError.*sleepUntil/);
});

Deno.test("the portable entry refuses a clock that is not portable", () => {
  assert.throws(
    () => portable.deadlineSignal(0n, { clock: "boottime" }),
    /TypeError.*not portable/,
  );
});

testUnless(NO_KERNEL, "it works on the kernel's other clocks", async () => {
  for (const clock of ["boottime", "tai", "process-cpu", "thread-cpu"]) {
    assert.equal(deadlineSignal(now(clock), { clock }).aborted, true);
    const at = now(clock) + 3n * MS;
    const signal = deadlineSignal(at, { clock });
    await assert.rejects(burnUntil(sleep(HOUR, { signal })), TIMED_OUT);
    assert.ok(now(clock) >= at, clock);
  }
});

isolatedTest("many share a kernel timer, and hold no process", () => {
  const signals = [deadlineSignal(Date.now() + 1e7)];
  const before = kernelTimers().length;
  while (signals.length < 1000) signals.push(deadlineSignal(Date.now() + 1e7));
  assert.equal(kernelTimers().length, before);
}, { skip: NO_KERNEL });
