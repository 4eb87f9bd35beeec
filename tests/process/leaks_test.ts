import {
  assert,
  churnTimers,
  churnWaits,
  delay,
  eventually,
  HOUR,
  interval,
  kernelTimers,
  sleep,
  sleepUntil,
  timeoutSignal,
  Timer,
} from "../support/scope.ts";
import { isolatedTest } from "../support/subprocess.ts";

const WITH_GC = { flags: ["-A", "--v8-flags=--expose-gc"] };

isolatedTest(
  "create, set and close leave memory and listeners flat",
  async () => {
    await churnTimers(50_000);
    assert.deepEqual(kernelTimers(), []);
  },
  WITH_GC,
);

isolatedTest(
  "waits on one long-lived signal leave memory and listeners flat",
  async () => {
    await churnWaits(50_000);
  },
  WITH_GC,
);

isolatedTest("dropped timers that nobody awaits are collected", async () => {
  const { signal } = new AbortController();
  await (async () => {
    new Timer();
    new Timer({ signal }).set({ value: 1, interval: 1 });
    interval(1);
    const onceAwaited = new Timer();
    onceAwaited.set({ value: 1, interval: 1 });
    await onceAwaited.wait();
  })();
  await eventually(() => {
    globalThis.gc();
    assert.deepEqual(kernelTimers(), []);
  });
  assert.equal(signal.aborted, false);
}, WITH_GC);

isolatedTest("awaited timers are never collected", async () => {
  const armed = () => {
    const timer = new Timer();
    timer.set({ value: 100, interval: 1 });
    return timer;
  };
  const resting = armed()[Symbol.asyncIterator]();
  const signal = timeoutSignal(100);
  const all = Promise.all([
    armed().wait(),
    armed()[Symbol.asyncIterator]().next(),
    interval(100).next(),
    sleep(100),
  ]);
  for (let round = 0; round < 5; round++, await delay(1)) globalThis.gc();
  const [tick, step, tickerStep] = await all;
  assert.deepEqual([tick.count > 0, step.done, tickerStep.done], [
    true,
    false,
    false,
  ]);
  assert.equal((await resting.next()).done, false);
  await assert.rejects(sleep(HOUR, { signal }), { name: "TimeoutError" });
}, WITH_GC);

isolatedTest(
  "each helper frees its kernel timer on every way out",
  async () => {
    const aborted = (start) => {
      const controller = new AbortController();
      const result = start({ signal: controller.signal });
      assert.equal(kernelTimers().length, 1);
      controller.abort();
      return result;
    };
    const ways = [
      () => sleep(1),
      () => sleepUntil(0),
      () => assert.rejects(sleep(-1)),
      () => assert.rejects(aborted((options) => sleep(HOUR, options))),
      () =>
        assert.rejects(
          aborted((options) => sleepUntil(Date.now() + 1e7, options)),
        ),
      () => aborted((options) => timeoutSignal(HOUR, options)),
      () => assert.rejects(sleep(HOUR, { signal: timeoutSignal(1) })),
      () => aborted((options) => interval(HOUR, options)),
      () => interval(1, { signal: AbortSignal.abort() }),
      () => assert.throws(() => interval(1, { spin: 2 })),
      () => interval(1)[Symbol.dispose](),
      () => interval(1).return(),
      () =>
        assert.rejects(async () => {
          for await (const _ of interval(1)) throw new Error("on purpose");
        }),
    ];
    for (const way of ways) {
      await way();
      assert.deepEqual(kernelTimers(), [], String(way));
    }
  },
);
