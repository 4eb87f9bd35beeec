// What every() returns.

import { testsOn } from "../support/backends.ts";
import { assert, HOUR, MS, track } from "../support/scope.ts";

const contract = testsOn("kernel", "web", "fake");

/** A callback whose first call stays pending until `call` is settled. */
function slowCallback(onCall) {
  const [begun, call] = [Promise.withResolvers(), Promise.withResolvers()];
  const callback = () => {
    onCall?.();
    begun.resolve();
    return call.promise;
  };
  return { callback, begun: begun.promise, call };
}

function catchUncaught() {
  const errors = [];
  const listener = (event) => {
    event.preventDefault();
    errors.push(event.error);
  };
  addEventListener("error", listener);
  return {
    errors,
    [Symbol.dispose]: () => removeEventListener("error", listener),
  };
}

contract("await using waits for the last call", async (time) => {
  const { callback, begun, call } = slowCallback();
  const scope = (async () => {
    await using _job = time.every(1, callback);
    await begun;
  })();
  const state = track(scope);
  await time.reach(begun);
  await time.idle(5n * MS);
  assert.equal(state.settled, false);
  call.resolve();
  await scope;
});

for (const how of ["close", "dispose", "abort"]) {
  const stop = (job, controller) =>
    how === "abort"
      ? controller.abort()
      : job[how === "close" ? how : Symbol.dispose]();

  for (const where of ["outside", "inside"]) {
    contract(
      `finished follows the last call, after ${how} from ${where} it`,
      async (time) => {
        const controller = new AbortController();
        const { callback, begun, call } = slowCallback(() =>
          where === "inside" && stop(job, controller)
        );
        const job = time.every(1, callback, { signal: controller.signal });
        const state = track(job.finished);
        await time.reach(begun);
        if (where === "outside") stop(job, controller);
        await time.idle(3n * MS);
        assert.deepEqual([job.closed, state.settled], [true, false]);
        call.resolve("ignored");
        assert.equal(await job.finished, undefined);
      },
    );
  }

  contract(
    `finished resolves after ${how} with no call, paused or not`,
    async (time) => {
      for (const isPaused of [false, true]) {
        const controller = new AbortController();
        const job = time.every(HOUR, assert.fail, {
          signal: controller.signal,
        });
        if (isPaused) job.pause();
        stop(job, controller);
        await job.finished;
        await job[Symbol.asyncDispose]();
      }
    },
  );
}

contract("a job whose signal had aborted is finished", async (time) => {
  await time.every(1, assert.fail, { signal: AbortSignal.abort() }).finished;
});

for (const how of ["throw", "rejection"]) {
  contract(
    `a ${how} is reported, and neither ends the job nor rejects finished`,
    async (time) => {
      using uncaught = catchUncaught();
      let calls = 0;
      const job = time.every(1, () => {
        if (++calls === 3) job.close();
        if (how === "throw") throw calls;
        return Promise.reject(calls);
      });
      await time.reach(job.finished);
      await time.idle(MS);
      assert.deepEqual(uncaught.errors, [1, 2, 3]);
    },
  );
}
