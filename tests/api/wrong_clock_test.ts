// An instant that was read from one kind of clock, and given to the other.

import { FakeClock } from "../../testing.ts";
import { testsOn } from "../support/backends.ts";
import {
  assert,
  HOUR,
  interval,
  MS,
  now,
  SECOND,
  sleepUntil,
} from "../support/scope.ts";

const contract = testsOn("kernel", "web", "fake");
const YEAR = 365n * 24n * HOUR;

for (
  const [read, given] of [["realtime", undefined], ["monotonic", "realtime"]]
) {
  contract(`a ${read} reading is refused on the other clock`, async (time) => {
    const refusal = {
      name: "RangeError",
      message: new RegExp(`option clock: "${read}"`),
    };
    using ticker = time.interval(HOUR, { clock: given });
    for (const ahead of [-MS, 50n * MS, 240n * HOUR + MS]) {
      const nanos = time.now(read) + ahead;
      const timespec = { sec: nanos / SECOND, nsec: Number(nanos % SECOND) };
      for (const start of [nanos, timespec]) {
        const options = { start, clock: given };
        await assert.rejects(time.sleepUntil(start, { clock: given }), refusal);
        assert.throws(() => time.interval(1, options), refusal);
        assert.throws(() => time.every(1, () => {}, options), refusal);
        assert.throws(() => ticker.reset(1, { start }), refusal);
      }
    }
    assert.equal(ticker.get().interval, HOUR);
  });
}

contract(
  "a deadline that means never, and a phase, are taken",
  async (time) => {
    const stop = new AbortController();
    const nevers = [30n, 100n].map((years) => time.now() + years * YEAR);
    const sleeps = [...nevers, 2n ** 63n - 1n].map((instant) =>
      time.sleepUntil(instant, { signal: stop.signal }).catch((reason) =>
        reason
      )
    );
    stop.abort("given up");
    assert.deepEqual(await Promise.all(sleeps), Array(3).fill("given up"));

    await time.reach(time.sleepUntil(0n, { clock: "realtime" }));
    const uptimeInSeconds = time.now() / SECOND * SECOND;
    for (const start of [0n, 250n * MS, 6n * HOUR, uptimeInSeconds]) {
      using ticker = time.interval(2, { clock: "realtime", start });
      assert.equal((await time.reach(ticker.wait())).scheduled % (2n * MS), 0n);
    }
  },
);

Deno.test("a fake clock that shows 1970 refuses neither", async () => {
  using clock = new FakeClock({ wallTime: 0 });
  const sleeps = [
    sleepUntil(now("realtime") + MS),
    sleepUntil(now() + MS, { clock: "realtime" }),
  ];
  interval(1, { clock: "realtime", start: now() + MS }).close();
  await clock.advance({ hours: 2 });
  await Promise.all(sleeps);
});

Deno.test("a fake clock that shows 1970 takes a date that looks like seconds", async () => {
  using clock = new FakeClock({ wallTime: 0 });
  await Promise.all([sleepUntil(1.8e9), clock.advance(1.8e9)]);
});
