import { install } from "npm:@sinonjs/fake-timers@15.0.0";
import { mock } from "node:test";
import * as portable from "../../portable.ts";
import { FakeClock, followFakeTimers } from "../../testing.ts";
import { NO_KERNEL } from "../support/backends.ts";
import { followsFakeTimers } from "../support/follows_fake_timers.ts";
import { assert, now, sleep, Timer } from "../support/scope.ts";
import {
  deno,
  MOD,
  NO_MOCK_TIMERS,
  tempDir,
  testUnless,
} from "../support/subprocess.ts";

const testOf = (library, skip) => (name, body) =>
  testUnless(skip, `${library}: ${name}`, body);

followsFakeTimers(testOf("Sinon"), () => {
  const clock = install({
    now: 1e12,
    toFake: [
      "setTimeout",
      "clearTimeout",
      "setInterval",
      "clearInterval",
      "Date",
    ],
  });
  return {
    tick: (ms) => clock.tick(ms),
    setSystemTime: (date) => clock.setSystemTime(date),
    clearAll: () => clock.reset(),
    [Symbol.dispose]: () => clock.uninstall(),
  };
});

followsFakeTimers(testOf("mock.timers", NO_MOCK_TIMERS), () => {
  const { timers } = mock;
  timers.enable({ now: 1e12 });
  return {
    tick: (ms) => timers.tick(ms),
    setSystemTime: (date) => timers.setTime(date),
    clearAll() {
      const now = Date.now();
      timers.reset();
      timers.enable({ now });
    },
    [Symbol.dispose]: () => timers.reset(),
  };
});

Deno.test("with all of Sinon's fakes, tickAsync runs a loop tick by tick", async () => {
  const clock = install();
  try {
    using _following = followFakeTimers();
    const seen = [];
    (async () => {
      for await (const { count } of portable.interval(100)) {
        seen.push([count, Date.now()]);
      }
    })();
    await clock.tickAsync(300);
    assert.deepEqual(seen, [[1, 100], [2, 200], [3, 300]]);
    const before = now();
    clock.setSystemTime(0);
    assert.deepEqual([now(), now("realtime")], [before, 0n]);
  } finally {
    clock.uninstall();
  }
});

Deno.test("it excludes a FakeClock, cannot block, and gives the kernel back", async () => {
  const following = followFakeTimers();
  assert.equal(portable.timerSource(), "fake");
  assert.throws(() => new FakeClock(), { code: "EBUSY" });
  assert.throws(followFakeTimers, { code: "EBUSY" });
  using timer = new Timer();
  timer.set({ value: 60_000 });
  assert.throws(() => timer.waitSync(), {
    code: "EDEADLK",
    message: /fake timers/,
  });
  following[Symbol.dispose]();
  {
    using _clock = new FakeClock();
    following[Symbol.dispose]();
    assert.throws(followFakeTimers, { code: "EBUSY" });
  }
  if (!NO_KERNEL) await sleep(1);
});

for (const when of ["before", "after"]) {
  testUnless(
    NO_KERNEL || NO_MOCK_TIMERS,
    `FakeClock and real timers work with mock.timers enabled ${when} the import`,
    async () => {
      using dir = tempDir();
      const enable = (at) => at === when ? "mock.timers.enable();" : "";
      const file = dir.write(
        "app.js",
        `
      import { mock } from "node:test";
      ${enable("before")}
      const { sleep } = await import("${MOD}");
      const { FakeClock } = await import("${new URL("testing.ts", MOD)}");
      ${enable("after")}
      for (const round of [1, 2]) {
        using clock = new FakeClock();
        sleep(10).then(() => sleep(10)).then(() => console.log(round));
        await clock.advance(20);
      }
      await sleep(1);
      console.log("real");`,
      );
      assert.equal(await deno(["run", "-A", file]).succeeds(), "1\n2\nreal\n");
    },
  );
}
