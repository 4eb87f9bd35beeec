// What followFakeTimers() must do under any library of fake timers. That library's own
// setTimeout is the oracle: a case runs on it and on ktimer, and the logs must agree.

import assert from "node:assert/strict";
import { every, now, sleep, sleepUntil, timeoutSignal } from "../../mod.ts";
import { followFakeTimers } from "../../testing.ts";

const MS = 1_000_000n;
const HOUR = 3_600_000;

const ORACLE = {
  after(length, callback) {
    const id = setTimeout(callback, length);
    return () => clearTimeout(id);
  },
  repeat(period, callback) {
    const id = setInterval(callback, period);
    return () => clearInterval(id);
  },
  sleep: (length) => new Promise((resolve) => setTimeout(resolve, length)),
};

const KTIMER = {
  after(length, callback) {
    const signal = timeoutSignal(length);
    signal.onabort = () => callback();
    return () => signal[Symbol.dispose]();
  },
  repeat(period, callback, missed) {
    const job = every(period, () => callback(), { missed });
    return () => job.close();
  },
  sleep,
};

const afterSetting = (step, { beginsWait, missed } = {}) => ({
  needs: step < 0 ? "goesBack" : undefined,
  async run({ after, repeat, sleep, log, note, tick, setSystemTime }) {
    after(30_000, note("signal"));
    sleep(2500).then(note("sleep"));
    let calls = 0;
    repeat(1000, () => calls++, missed);
    await tick(400);
    await setSystemTime(Date.now() + step);
    if (beginsWait) after(700, note("later signal"));
    for (const length of [0, 599, 1, 99, 1, 1399, 1, 27_499, 1, HOUR]) {
      await tick(length);
      log.push(`${calls} calls`);
    }
  },
});

/**
 * `expected` pins the log too. `noOracle` is for what setTimeout has no match for,
 * and `needs` names something that not every library has.
 */
const CASES = {
  "waits end in their millisecond": {
    async run({ after, sleep, note, tick }) {
      for (const length of [1, 2, 50, 50, 1000]) {
        after(length, note(`signal ${length}`));
        sleep(length + 3).then(note(`sleep ${length + 3}`));
      }
      after(20, note("cancelled"))();
      for (const length of [0, 1, 1, 1, 1, 1, 44, 1, 2, 1, 946, 1, 2, 1]) {
        await tick(length);
      }
    },
  },
  "helpers take their turns among the program's own timeouts": {
    expected: ["tick", "timeout", "tick", "signal", "tick"],
    async run({ after, repeat, log, tick }) {
      repeat(20, () => log.push("tick"));
      setTimeout(() => log.push("timeout"), 30);
      after(50, () => log.push("signal"));
      await tick(60);
    },
  },
  "deadlines that tie are all served in their millisecond": {
    expected: [10, 5, 1],
    async run({ after, repeat, log, tick }) {
      log.push(0, 0, 0);
      repeat(10, () => log[0]++);
      repeat(20, () => log[1]++);
      after(100, () => log[2]++);
      await tick(100);
    },
  },
  "a wait that begins in a callback counts from there": {
    async run({ after, note, tick }) {
      after(10, () => after(10, note("inner")));
      for (const length of [10, 9, 1, 10]) await tick(length);
    },
  },
  "waits go on as before when the date is set an hour on": afterSetting(HOUR),
  "waits go on as before when the date is set an hour back": afterSetting(
    -HOUR,
    { beginsWait: true },
  ),
  // The new wait sees the hour pass, so only a burst makes up each skipped call.
  "a wait that begins after the date is set an hour on disturbs no other":
    afterSetting(HOUR, { beginsWait: true, missed: "burst" }),
  "clearing all fake timers cancels a wait, and spares later ones": {
    expected: ["b at 500"],
    async run({ after, note, tick, clearAll }) {
      after(100, note("a"));
      clearAll();
      after(500, note("b"));
      await tick(500);
      await tick(HOUR);
    },
  },
  "a cleared wait stays so beside a later one of the same length": {
    expected: ["b at 100"],
    async run({ after, note, tick, clearAll }) {
      after(100, note("a"));
      clearAll();
      after(100, note("b"));
      await tick(100);
      await tick(HOUR);
    },
  },
  "a sleepUntil whose date was skipped fires": {
    noOracle: true,
    expected: ["woke at 0"],
    async run({ note, tick, setSystemTime }) {
      sleepUntil(Date.now() + 60_000).then(note("woke"));
      await setSystemTime(Date.now() + HOUR);
      await tick(0);
    },
  },
  "a loop on dates keeps in step with Date": {
    noOracle: true,
    expected: ["woke at 60000", "woke at 120000"],
    async run({ note, tick }) {
      const uptime = now();
      (async () => {
        while (true) await sleepUntil(Date.now() + 60_000).then(note("woke"));
      })();
      for (const length of [59_999, 1, 60_000, 59_999]) await tick(length);
      assert.equal(now() - uptime, 179_999n * MS);
      assert.equal(now("realtime"), BigInt(Date.now()) * MS);
    },
  },
  'a 2 kHz "burst" beside a signal gets every call': {
    noOracle: true,
    expected: [200, 1],
    async run({ after, log, tick }) {
      log.push(0, 0);
      using _job = every({ hertz: 2000 }, () => log[0]++, { missed: "burst" });
      after(50, () => log[1]++);
      await tick(100);
    },
  },
  "a callback that ticks the fake clock is not re-entered": {
    noOracle: true,
    expected: ["enter", "signal", "leave", "enter", "leave"],
    async run({ after, log, tick, fake }) {
      const job = every(10, ({ count }) => {
        log.push("enter");
        if (count === 1) fake.tick(25);
        else job.close();
        log.push("leave");
      });
      after(15, () => log.push("signal"));
      await tick(10);
      await tick(10);
    },
  },
  "fractions, ties and delays past 2^31 ms are never early": {
    noOracle: true,
    expected: ["0.5 at 1", "1 at 1", "1 at 1", `${2 ** 32} at ${2 ** 32}`],
    async run({ note, tick }) {
      for (const length of [0.5, 1, 1, 2 ** 32]) {
        sleep(length).then(note(length));
      }
      for (const length of [0, 1, 2 ** 32 - 2, 1]) await tick(length);
    },
  },
};

async function logOf(run, timers, install) {
  using fake = install();
  using _following = timers === KTIMER ? followFakeTimers() : null;
  const log = [];
  let ticked = 0;
  const settle = async () => {
    for (let hop = 0; hop < 10; hop++) await null;
  };
  await run({
    ...timers,
    fake,
    log,
    note: (what) => () => log.push(`${what} at ${ticked}`),
    clearAll: () => fake.clearAll(),
    tick(length) {
      ticked += length;
      fake.tick(length);
      return settle();
    },
    setSystemTime(date) {
      fake.setSystemTime(date);
      return settle();
    },
  });
  return log;
}

/**
 * `install` returns a disposable with `tick`, `setSystemTime` and `clearAll`. `test`
 * takes a name and a body, so that another runner can use the table too.
 */
export function followsFakeTimers(test, install, has = { goesBack: true }) {
  for (const [name, each] of Object.entries(CASES)) {
    const { run, expected, noOracle, needs } = each;
    if (needs && !has[needs]) continue;
    test(name, async () => {
      const log = await logOf(run, KTIMER, install);
      if (!noOracle) assert.deepEqual(log, await logOf(run, ORACLE, install));
      if (expected) assert.deepEqual(log, expected);
    });
  }
}
