// The one-shot helpers, and the order of the queue, on every backend.

import { AsyncLocalStorage } from "node:async_hooks";
import { getEventListeners } from "node:events";
import { Writable } from "node:stream";
import { is, testsOn } from "../support/backends.ts";
import { assert, HOUR, MS, track, US } from "../support/scope.ts";

const contract = testsOn("kernel", "web", "fake");

contract("sleep is never early", async (time) => {
  for (const nanos of [1n, 100n * US, 3n * MS]) {
    const before = time.now();
    await time.reach(time.sleep(nanos));
    assert.ok(time.now() - before >= nanos);
  }
});

contract("a zero sleep and any past instant resolve", async (time) => {
  const past = [0n, 1n, -5n, time.now(), 0, -1, new Date(0), new Date(-1e12), {
    sec: 0,
    nsec: 0,
  }];
  const results = await Promise.all([
    time.sleep(0),
    ...past.map((instant) => time.sleepUntil(instant)),
  ]);
  assert.deepEqual(new Set(results), new Set([undefined]));
});

contract("sleepUntil picks the wall clock for wall time", async (time) => {
  const deadline = time.now("realtime") + 3n * MS;
  await time.reach(
    time.sleepUntil(Temporal.Instant.fromEpochNanoseconds(deadline)),
  );
  assert.ok(time.now("realtime") >= deadline);
  await assert.rejects(
    time.sleepUntil(new Date(), { clock: "monotonic" }),
    TypeError,
  );
});

contract(
  "a sleep of a month waits, until its signal rejects it",
  async (time) => {
    const controller = new AbortController();
    const sleeping = time.sleep({ days: 31 }, { signal: controller.signal });
    const state = track(sleeping);
    await time.idle(10n * MS);
    assert.equal(state.settled, false);
    controller.abort("stop");
    await assert.rejects(sleeping, is("stop"));
  },
);

contract(
  "helpers reject with the reason of a signal already aborted",
  async (time) => {
    const signal = AbortSignal.abort("stop");
    await assert.rejects(time.sleep(0, { signal }), is("stop"));
    await assert.rejects(time.sleepUntil(0n, { signal }), is("stop"));
    await assert.rejects(
      Array.fromAsync(time.interval(1, { signal })),
      is("stop"),
    );
    assert.equal(time.timeoutSignal(1, { signal }).reason, "stop");
  },
);

contract(
  "timeoutSignal aborts with a TimeoutError, never early",
  async (time) => {
    for (const nanos of [0n, 2n * MS]) {
      const before = time.now();
      const signal = time.timeoutSignal(nanos);
      assert.equal(signal.aborted, false);
      await assert.rejects(time.reach(time.sleep(HOUR, { signal })), {
        name: "TimeoutError",
      });
      assert.ok(signal.reason instanceof DOMException);
      assert.ok(time.now() - before >= nanos);
    }
  },
);

contract("timeoutSignal passes on its parent's abort at once", (time) => {
  const parent = new AbortController();
  const signal = time.timeoutSignal(HOUR, { signal: parent.signal });
  parent.abort("stop");
  assert.equal(signal.reason, "stop");
});

contract("a negative duration is due at once", async (time) => {
  const durations = [
    -1,
    -1n,
    -Infinity,
    { seconds: -3 },
    { sec: -1, nsec: 5 },
    Temporal.Duration.from({ hours: -1 }),
  ];
  const signals = durations.map((duration) => time.timeoutSignal(duration));
  await Promise.all(
    durations.map((duration) => time.sleep(duration, { signal: null })),
  );
  assert.ok(signals.every(({ aborted }) => aborted));
});

contract("an endless duration is never due", async (time) => {
  const stop = new AbortController();
  const { signal } = stop;
  const endless = [Infinity, 1e300, 2n ** 63n, { days: 1e6 }, {
    sec: 2 ** 60,
    nsec: 0,
  }];
  const waits = endless.flatMap((duration) => [
    time.sleep(duration, { signal }),
    time.interval(duration, { signal }).next(),
    time.sleep(HOUR, { signal: time.timeoutSignal(duration, { signal }) }),
  ]);
  const states = waits.map(track);
  await time.idle(10n * MS);
  assert.ok(states.every(({ settled }) => !settled));
  stop.abort("stop");
  for (const wait of waits) await assert.rejects(wait, is("stop"));
});

contract(
  "a performance.now() reading is not taken for a date",
  async (time) => {
    const mistake = /RangeError.*performance\.now\(\).*Date\.now\(\)/;
    const soon = performance.now() + 60_000;
    await assert.rejects(time.sleepUntil(soon), mistake);
    assert.throws(() => time.interval(1, { start: soon }), mistake);
    const past = Math.floor(performance.now()) - 0.5;
    assert.throws(() => time.interval(1, { start: past }), mistake);
    await assert.rejects(time.sleepUntil(Date.now() / 1000), /like seconds/);
    for (const reading of [1, past, new Date(soon), Date.UTC(1971, 0) - 1]) {
      await assert.rejects(time.sleepUntil(reading), mistake);
    }
    using ticker = time.interval(1, { start: 0 });
    assert.throws(() => ticker.reset(1, { start: soon }), mistake);
    await Promise.all(
      [0, -1, new Date(0), Date.UTC(1971, 0)].map((date) =>
        time.sleepUntil(date)
      ),
    );
  },
);

contract(
  "a date in seconds is refused at any age of the process",
  async (time) => {
    const mistake = /RangeError.*like seconds/;
    const seconds = Date.now() / 1000 + 5;
    const dates = [
      seconds,
      Math.floor(seconds),
      Date.UTC(2000, 0) / 1000,
      new Date(seconds),
    ];
    const read = performance.now.bind(performance);
    try {
      for (const days of [0, 30, 400, 4000]) {
        performance.now = () => read() + days * 86_400_000;
        using ticker = time.interval(HOUR, { start: 0 });
        for (const start of dates) {
          await assert.rejects(time.sleepUntil(start), mistake);
          assert.throws(() => time.interval(1, { start }), mistake);
          assert.throws(() => time.every(1, () => {}, { start }), mistake);
          assert.throws(() => ticker.reset(1, { start }), mistake);
        }
        for (const past of [0, Date.now() - 1000]) {
          await time.reach(time.sleepUntil(past));
        }
      }
    } finally {
      delete performance.now;
    }
  },
);

contract(
  "slack is never early, and holds back no other deadline",
  async (time) => {
    const [order, start] = [[], time.now()];
    const stop = new AbortController();
    const lax = time.sleepUntil(start + 2n * MS, { slack: HOUR }).then(() => {
      assert.ok(time.now() >= start + 2n * MS);
      order.push("lax");
    });
    const far = time.sleep(HOUR, { slack: 1, signal: stop.signal });
    await time.reach(time.sleepUntil(start + 5n * MS));
    assert.deepEqual(order, ["lax"]);
    await time.reach(Promise.all([lax, time.sleep(1, { slack: 1 })]));
    stop.abort("stop");
    await assert.rejects(far, is("stop"));
  },
);

contract(
  "a disposed timeoutSignal never aborts, and leaves its parent",
  async (time) => {
    const parent = new AbortController();
    const signal = time.timeoutSignal(1, { signal: parent.signal });
    signal[Symbol.dispose]();
    signal[Symbol.dispose]();
    await time.idle(3n * MS);
    parent.abort();
    assert.equal(signal.aborted, false);
    using aborted = time.timeoutSignal(1, { signal: parent.signal });
    assert.equal(aborted.aborted, true);
  },
);

contract(
  "a timeoutSignal's listeners have its maker's context",
  async (time) => {
    const [storage, parent, seen] = [
      new AsyncLocalStorage(),
      new AbortController(),
      [],
    ];
    for (const [name, duration] of [["timed", 1], ["cancelled", HOUR]]) {
      const signal = storage.run(
        name,
        () => time.timeoutSignal(duration, { signal: parent.signal }),
      );
      signal.onabort = () => seen.push(storage.getStore());
    }
    await time.reach(storage.run("other", () => time.sleep(2)));
    parent.abort();
    assert.deepEqual(seen, ["timed", "cancelled"]);
  },
);

contract(
  "no listener can hide an abort, and none is left behind",
  async (time) => {
    const controller = new AbortController();
    const signals = [controller.signal, AbortSignal.any([controller.signal])];
    const waits = signals.flatMap((signal) => {
      signal.addEventListener(
        "abort",
        (event) => event.stopImmediatePropagation(),
        { once: true },
      );
      const idle = time.interval(HOUR);
      return [
        time.sleep(HOUR, { signal }),
        time.sleep(HOUR, { signal: time.timeoutSignal(HOUR, { signal }) }),
        time.interval(HOUR, { signal }).next(),
        idle.wait({ signal }).finally(() => idle.close()),
      ];
    });
    controller.abort("stop");
    await Promise.all(waits.map((wait) => assert.rejects(wait, is("stop"))));
    for (const signal of signals) {
      assert.deepEqual(getEventListeners(signal, "abort"), []);
    }
  },
);

for (
  const [clock, when] of ["monotonic", "realtime"].flatMap((clock) =>
    ["", ", after an overdue sleep"].map((when) => [clock, when])
  )
) {
  contract(
    `what is due on the ${clock} clock is served by deadline, and ties by creation${when}`,
    async (time) => {
      if (when) await time.sleepUntil(0n, { clock });
      const [order, start] = [[], time.now(clock)];
      const offsets = [30n, 10n, -5n, 20n, 10n, -50n, 11n, -5n, 0n, 10n];
      const all = Promise.all(
        offsets.map((offset, index) =>
          time.sleepUntil(start + offset * US, { clock }).then(() =>
            order.push(index)
          )
        ),
      );
      await time.stall(MS);
      await all;
      assert.deepEqual(order, [5, 2, 7, 8, 1, 4, 9, 6, 3, 0]);
    },
  );
}

for (
  const [name, loop] of Object.entries({
    async burst(time, body) {
      using ticker = time.interval(1n, { missed: "burst" });
      await time.stall(MS);
      for await (const _ of ticker) if (!body()) break;
    },
    async sleeps(time, body) {
      for (let deadline = 1n; body(); deadline++) {
        await time.sleepUntil(deadline);
      }
    },
  })
) {
  contract(
    `a loop of ${name} that is far behind starves no other timer`,
    async (time) => {
      let [rounds, startedAt, servedAt] = [0, 0, 0];
      await loop(time, () => {
        if (++rounds === 10) {
          startedAt = rounds;
          time.sleep(0).then(() => servedAt = rounds);
        }
        return servedAt === 0 && rounds < 1000;
      });
      assert.ok(
        servedAt > 0 && servedAt - startedAt <= 2,
        `after ${servedAt} rounds`,
      );
    },
  );
}

contract(
  "nothing stale follows a reaction that goes through a stream",
  async (time) => {
    const stream = new Writable({ write: (_chunk, _encoding, done) => done() });
    const start = time.now();
    using watchdog = time.interval(HOUR, { start: start + 2n * MS });
    const fed = time.sleepUntil(start + MS).then(async () => {
      for (let hop = 0; hop < 5; hop++) {
        await new Promise((resolve) => stream.write("x", resolve));
      }
      watchdog.reset();
    });
    const barked = track(watchdog.wait());
    await time.stall(3n * MS);
    await fed;
    await time.idle(3n * MS);
    assert.equal(barked.settled, false);
  },
);
