// A library may replace the global Promise with one that lacks some functions.

import {
  assert,
  clockSteps,
  every,
  interval,
  sleep,
  Timer,
} from "../support/scope.ts";
import { isolatedTest } from "../support/subprocess.ts";

isolatedTest("no static function of the global Promise is needed", async () => {
  const BuiltIn = Promise;
  globalThis.Promise = function (start) {
    return new BuiltIn(start);
  };
  const done = { done: true, value: undefined };

  const steps = clockSteps();
  const step = steps.next();
  assert.deepEqual([await steps.return(), await step], [done, done]);

  await sleep(1);
  for await (const _ of interval(1)) break;
  const job = every(1, () => job.close());
  await job.finished;
  using timer = new Timer();
  timer.set({ value: 1, interval: 1 });
  await timer.wait();
  for await (const _ of timer) break;
  await assert.rejects(timer.wait({ sginal: null }), /unknown key "sginal"/);
});
