// What every() returns.

import { EventEmitter, once } from "node:events";
import { setTimeout as nodeSleep } from "node:timers/promises";
import { testsOn } from "../support/backends.ts";
import { catchUncaught } from "../support/uncaught.ts";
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

/** A failure delays `finished` by turns of the event loop, for which no timer is armed. */
async function untilFinished(time, job) {
  const state = track(job.finished);
  while (!state.settled) await time.idle(MS);
  await job.finished;
}

const named = (name, cause) =>
  Object.assign(new Error("", { cause }), { name });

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
      await untilFinished(time, job);
      await time.idle(MS);
      assert.deepEqual(uncaught.errors, [1, 2, 3]);
      const event = how === "throw" ? "error" : "unhandledrejection";
      assert.deepEqual(uncaught.events, [event, event, event]);
    },
  );
}

for (const how of ["close", "dispose", "abort"]) {
  contract(`${how} cancels a running call, which is no error`, async (time) => {
    using uncaught = catchUncaught();
    const [stop, reason] = [new AbortController(), new Error("shutdown")];
    const begun = Promise.withResolvers();
    const job = time.every(1, () => {
      begun.resolve();
      const signal = time.timeoutSignal(HOUR, { signal: job.signal });
      return time.sleep(2n * HOUR, { signal });
    }, { signal: stop.signal });
    await time.reach(begun.promise);
    assert.equal(job.signal.aborted, false);
    if (how === "abort") stop.abort(reason);
    else job[how === "close" ? how : Symbol.asyncDispose]();
    assert.equal(job.signal.aborted, true);
    if (how === "abort") assert.equal(job.signal.reason, reason);
    else assert.equal(job.signal.reason.name, "AbortError");
    await job.finished;
    assert.deepEqual(uncaught.errors, []);
  });
}

for (
  const [name, errorOf, isClean] of [
    ["the reason", (reason) => reason, true],
    ["an error that it caused", (cause) => new Error("", { cause }), true],
    [
      "an error two causes away",
      (cause) => new Error("", { cause: new Error("", { cause }) }),
      true,
    ],
    ["another AbortError", () => AbortSignal.abort().reason, true],
    [
      "an AbortError that a TimeoutError caused",
      () => named("AbortError", named("Error", named("TimeoutError"))),
      false,
    ],
    [
      "a TimeoutError that an AbortError caused",
      () => named("TimeoutError", named("AbortError")),
      false,
    ],
    [
      "a TimeoutError that the reason caused",
      (reason) => named("TimeoutError", reason),
      true,
    ],
    ["an error with no such cause", () => new Error("", { cause: 1 }), false],
    ["an error that is its own cause", () => {
      const error = new Error();
      return Object.assign(error, { cause: error });
    }, false],
    ["an error whose causes never end", function endless() {
      return Object.defineProperty(new Error(), "cause", { get: endless });
    }, false],
    ["an error whose cause cannot be read", () => {
      const { proxy, revoke } = Proxy.revocable({}, {});
      revoke();
      return new Error("", { cause: proxy });
    }, false],
    ["undefined", () => undefined, false],
  ]
) {
  for (const isAsync of [false, true]) {
    contract(
      `a stopped call that ${isAsync ? "rejects with" : "throws"} ${name}`,
      async (time) => {
        using uncaught = catchUncaught();
        const stop = new AbortController();
        const job = time.every(1, () => {
          stop.abort();
          const error = errorOf(stop.signal.reason);
          if (isAsync) return Promise.reject(error);
          throw error;
        }, { signal: stop.signal });
        await untilFinished(time, job);
        assert.equal(uncaught.errors.length, isClean ? 0 : 1);
      },
    );
  }
}

/** The errors that are uncaught when a call does this, after closing its job or not. */
async function uncaughtAfter(time, { closes, signal }, then) {
  using uncaught = catchUncaught();
  const called = Promise.withResolvers();
  const job = time.every(1, async () => {
    await null;
    if (closes) job.close();
    else job.pause();
    called.resolve();
    await then(job);
  }, { signal });
  await time.reach(called.promise);
  await time.idle(3n * MS);
  job.close();
  await job.finished;
  return uncaught.errors;
}

contract(
  "a call may go on to steer its job after that has closed",
  async (time) => {
    for (const method of ["reset", "setPeriod", "pause", "resume", "get"]) {
      const steer = (job) => job[method](method === "resume" ? {} : 5);
      const errors = await uncaughtAfter(time, { closes: true }, (job) => {
        assert.throws(() => steer(job), { code: "EINVAL" });
        steer(job);
      });
      assert.deepEqual(errors, [], method);
    }
  },
);

contract("events.once() on the job's signal stops cleanly", async (time) => {
  for (const closes of [false, true]) {
    const wait = ({ signal }) => once(new EventEmitter(), "reply", { signal });
    assert.deepEqual(await uncaughtAfter(time, { closes }, wait), []);
  }
});

contract(
  "a signal that aborts after the close still stops a call cleanly",
  async (time) => {
    const stop = new AbortController();
    const errors = await uncaughtAfter(time, {
      closes: true,
      signal: stop.signal,
    }, () => {
      stop.abort("shutdown");
      stop.signal.throwIfAborted();
    });
    assert.deepEqual(errors, []);
  },
);

contract(
  "what does not come of the job's closing stays uncaught",
  async (time) => {
    const other = time.every(HOUR, () => {});
    other.close();
    const { signal } = new AbortController();
    for (
      const [closes, then] of [
        [true, () => other.reset()],
        [true, (job) => job.reset("soon")],
        [true, () => Promise.reject(new Error("", { cause: undefined }))],
        [false, () => AbortSignal.abort().throwIfAborted()],
      ]
    ) {
      const errors = await uncaughtAfter(time, { closes, signal }, then);
      assert.equal(errors.length, 1, `${then}`);
    }
  },
);

contract("a call's own deadline is an uncaught error", async (time) => {
  using uncaught = catchUncaught();
  const job = time.every(1, async () => {
    const signal = time.timeoutSignal(1, { signal: job.signal });
    await time.sleep(HOUR, { signal }).finally(() => job.close());
  });
  await untilFinished(time, job);
  assert.deepEqual(uncaught.errors.map(({ name }) => name), ["TimeoutError"]);
});

for (const where of ["inside", "outside"]) {
  contract(
    `a deadline that Node wraps is uncaught in a job closed from ${where}`,
    async (time) => {
      using uncaught = catchUncaught();
      const job = time.every(1, async () => {
        if (where === "outside") time.sleep(0).then(() => job.close());
        const signal = time.timeoutSignal(3);
        await nodeSleep(1e7, null, { signal }).finally(() => job.close());
      });
      await untilFinished(time, job);
      assert.deepEqual(
        uncaught.errors.map(({ name, cause }) => [name, cause.name]),
        [["AbortError", "TimeoutError"]],
      );
    },
  );
}

contract(
  "only the job's own signals can excuse an AbortError",
  async (time) => {
    for (
      const [use, failures] of [["none", 1], ["other", 1], ["option", 0], [
        "read",
        0,
      ]]
    ) {
      const stop = new AbortController();
      const signal =
        { option: stop.signal, other: new AbortController().signal }[use];
      const errors = await uncaughtAfter(
        time,
        { closes: true, signal },
        (job) => {
          if (use === "read") assert.ok(job.signal.aborted);
          const waiting = nodeSleep(1e7, null, { signal: stop.signal });
          stop.abort();
          return waiting;
        },
      );
      assert.equal(errors.length, failures, use);
    }
  },
);

for (const outcome of ["resolve", "reject"]) {
  contract(
    `idle() waits for a call that will ${outcome}, and the job goes on`,
    async (time) => {
      using uncaught = catchUncaught();
      let [calls, fromInside] = [0];
      const { callback, begun, call } = slowCallback(() =>
        fromInside = track(job.idle())
      );
      using job = time.every(1, () => ++calls === 1 ? callback() : undefined);
      await job.idle();
      await time.reach(begun);
      job.pause();
      const idle = job.idle();
      const state = track(idle);
      await time.idle(3n * MS);
      assert.deepEqual([state.settled, fromInside.settled], [false, false]);
      call[outcome]("outcome");
      assert.equal(await idle, undefined);
      assert.equal(uncaught.errors.length, outcome === "reject" ? 1 : 0);
      job.resume();
      while (calls < 2) await time.idle(MS);
      assert.equal(fromInside.settled, true);
      job.close();
      await job.idle();
    },
  );
}

contract("a timeout that closes the job stops a call cleanly", async (time) => {
  for (const passesOwnSignal of [false, true]) {
    using uncaught = catchUncaught();
    const stop = new AbortController();
    const job = time.every(1, () => {
      const deadline = time.timeoutSignal(1);
      deadline.onabort = () => stop.abort(deadline.reason);
      const { signal } = passesOwnSignal ? job : stop;
      return nodeSleep(1e7, null, { signal });
    }, { signal: stop.signal });
    await untilFinished(time, job);
    assert.equal(job.signal.reason.name, "TimeoutError");
    assert.deepEqual(uncaught.errors, []);
  }
});

contract("job.signal is right when it is first read late", async (time) => {
  const signal = AbortSignal.abort("before");
  const early = time.every(1, () => {}, { signal });
  assert.equal(early.signal.reason, "before");

  const stop = new AbortController();
  const closed = time.every(1, () => {}, { signal: stop.signal });
  closed.close();
  stop.abort("after");
  assert.equal(closed.signal.reason.name, "AbortError");
  assert.equal(closed.signal, closed.signal);
  await Promise.all([early.finished, closed.finished]);
});
