// An error that is thrown into an iterator, as `yield*` and Node's streams do.

import { once } from "node:events";
import { Readable } from "node:stream";
import { FakeClock } from "../../testing.ts";
import { is, NO_KERNEL, testsOn } from "../support/backends.ts";
import { assert, clockSteps, HOUR, Itimer, Timer } from "../support/scope.ts";
import { testUnless } from "../support/subprocess.ts";

const contract = testsOn("kernel", "web", "fake");
const DONE = { done: true, value: undefined };
const error = new RangeError("the caller's own");

async function* delegate(source) {
  yield* source;
}

async function checkEndsOnThrow(iterator) {
  const pending = iterator.next();
  await assert.rejects(iterator.throw(error), is(error));
  assert.deepEqual([await pending, await iterator.next()], [DONE, DONE]);
  await assert.rejects(iterator.throw(undefined), is(undefined));
}

contract("throw() closes a ticker, and passes the error on", async (time) => {
  const ticker = time.interval(HOUR);
  await checkEndsOnThrow(ticker);
  assert.equal(ticker.closed, true);
});

for (
  const [name, wrap] of [["a ticker", (it) => it], ["yield* ticker", delegate]]
) {
  contract(`a stream of ${name} fails with its own error`, async (time) => {
    const ticker = time.interval(1);
    const stream = Readable.from(wrap(ticker));
    stream.once("data", () => stream.destroy(error));
    assert.deepEqual(await time.reach(once(stream, "error")), [error]);
    assert.equal(ticker.closed, true);
  });
}

for (const open of [() => new Timer(), () => new Itimer("real")]) {
  testUnless(NO_KERNEL, `throw() ends one loop of ${open}`, async () => {
    using timer = open();
    await checkEndsOnThrow(timer[Symbol.asyncIterator]());

    // The next() that was pending must not swallow this expiration.
    timer.set({ value: 1 });
    const generator = delegate(timer);
    assert.equal((await generator.next()).value.count, 1);
    await assert.rejects(generator.throw(error), is(error));
    assert.equal(timer.closed, false);
  });
}

Deno.test("throw() ends clockSteps(), and passes the error on", async () => {
  using clock = new FakeClock({ wallTime: 0n });
  await checkEndsOnThrow(clockSteps());

  const steps = clockSteps();
  const generator = delegate(steps);
  await clock.setWallTime(HOUR);
  assert.equal((await generator.next()).value.step, HOUR);
  await assert.rejects(generator.throw(error), is(error));
  assert.deepEqual(await steps.next(), DONE);
});
