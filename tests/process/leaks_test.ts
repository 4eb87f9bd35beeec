import {
  assert,
  burnUntil,
  churnHelpers,
  churnTimers,
  churnWaits,
  delay,
  eventually,
  every,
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

isolatedTest(
  "helpers that end in any way leave memory and listeners flat",
  async () => {
    await churnHelpers(20_000);
    assert.equal(kernelTimers().length, 2);
  },
  WITH_GC,
);

isolatedTest("dropped timers that nobody awaits are collected", async () => {
  const { signal } = new AbortController();
  await sleep(0);
  const shared = kernelTimers();
  await (async () => {
    new Timer();
    new Timer({ signal }).set({ value: 1, interval: 1 });
    interval(1, { clock: "process-cpu" });
    const onceAwaited = new Timer();
    onceAwaited.set({ value: 1, interval: 1 });
    await onceAwaited.wait();
  })();
  await eventually(() => {
    globalThis.gc();
    assert.deepEqual(kernelTimers(), shared);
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
  const called = new Promise((resolve) =>
    every(100, resolve, { persistent: false })
  );
  const all = Promise.all([
    armed().wait(),
    armed()[Symbol.asyncIterator]().next(),
    interval(100).next(),
    sleep(100),
    called,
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
  "each helper that owns a kernel timer frees it on every way out",
  async () => {
    const clock = "process-cpu";
    // Leaves out the monotonic clock's shared timer, which may have timed a rest.
    const owned = () =>
      kernelTimers().filter((timer) => !/ClockID: 1\n/.test(timer));
    const aborted = (start) => {
      const controller = new AbortController();
      const result = start({ clock, signal: controller.signal });
      assert.equal(owned().length, 1);
      controller.abort();
      return result;
    };
    const ways = [
      () => burnUntil(sleep(1, { clock })),
      () => sleepUntil(0n, { clock }),
      () => assert.rejects(sleep(NaN, { clock })),
      () => assert.rejects(aborted((options) => sleep(HOUR, options))),
      () => assert.rejects(aborted((options) => sleepUntil(HOUR, options))),
      () => aborted((options) => timeoutSignal(HOUR, options)),
      () => timeoutSignal(HOUR, { clock })[Symbol.dispose](),
      () => {
        const signal = timeoutSignal(1, { clock });
        return assert.rejects(burnUntil(sleep(HOUR, { clock, signal })));
      },
      () => aborted((options) => interval(HOUR, options)),
      () => aborted((options) => every(HOUR, () => {}, options)),
      () => interval(1, { clock, signal: AbortSignal.abort() }),
      () => assert.throws(() => interval(1, { clock, spin: 2 })),
      () => interval(1, { clock })[Symbol.dispose](),
      () => interval(1, { clock }).return(),
      () =>
        assert.rejects(async () => {
          for await (const _ of interval(1, { clock, immediate: true })) {
            throw new Error("on purpose");
          }
        }),
    ];
    for (const way of ways) {
      await way();
      assert.deepEqual(owned(), [], String(way));
    }
  },
);
