// How deliveries fall among the other things that the event loop runs.

import {
  assert,
  busy,
  delay,
  HOUR,
  Itimer,
  MS,
  sleep,
  Timer,
  track,
} from "../support/scope.ts";
import { isolatedTest } from "../support/subprocess.ts";

isolatedTest(
  "nothing stale follows a disarm from another pipe's callback or reaction",
  async () => {
    const { spawn } = await import("node:child_process");
    const child = spawn("cat");
    using timer = new Timer();
    for (let round = 0; round < 40; round++) {
      let isDisarmed = false;
      const disarm = () => isDisarmed = Boolean(timer.disarm());
      const echoed = new Promise((resolve) =>
        child.stdout.once("data", resolve)
      );
      if (round % 2) child.stdout.once("data", disarm);
      else echoed.then(disarm);
      const cancel = new AbortController();
      const wasStale = timer.wait({ signal: cancel.signal }).then(
        () => isDisarmed,
        () => false,
      );
      timer.set({ value: round % 4 < 2 ? 1n : 2n * MS });
      child.stdin.write("x");
      busy(4n * MS);
      await echoed;
      await delay(0);
      cancel.abort();
      assert.equal(await wasStale, false);
    }
    child.stdin.end();
  },
);

isolatedTest(
  "nothing stale follows a disarm from a tick that a reaction queued",
  async () => {
    const { nextTick } = await import("node:process");
    using first = new Timer();
    using second = new Timer();
    let isDisarmed = false;
    first.wait().then(() =>
      nextTick(() => isDisarmed = Boolean(second.disarm()))
    );
    const wasStale = track(second.wait().then(() => isDisarmed));
    for (const timer of [first, second]) {
      timer.set({ value: 1n }, { absolute: true });
    }
    await sleep(5);
    assert.deepEqual([isDisarmed, wasStale.settled], [true, false]);
  },
);

isolatedTest(
  "a spin ends when its wait is cancelled, and gives way to an itimer",
  async () => {
    using spinner = new Timer({ spin: 2n * HOUR });
    spinner.set({ value: HOUR });
    const cancel = new AbortController();
    const spinning = track(spinner.wait({ signal: cancel.signal }));
    using itimer = new Itimer("real");
    itimer.set({ value: 10 });
    await itimer.wait();
    cancel.abort("stop");
    await delay(5);
    assert.equal(spinning.reason, "stop");
  },
);

isolatedTest(
  "a timer's AbortSignal.timeout() fires, even after a collection",
  async () => {
    const sleeping = sleep(HOUR, {
      signal: AbortSignal.any([AbortSignal.timeout(50)]),
    });
    delay(1).then(() => globalThis.gc());
    await assert.rejects(sleeping, { name: "TimeoutError" });
  },
  { flags: ["-A", "--v8-flags=--expose-gc"] },
);
