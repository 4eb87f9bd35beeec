// Dates, durations and clocks that are mixed up, through every function that takes a time.

import { FakeClock } from "../../testing.ts";
import { NO_KERNEL, testsOn } from "../support/backends.ts";
import {
  assert,
  HOUR,
  Itimer,
  MS,
  now,
  SECOND,
  sleep,
  Timer,
  track,
  watchdog,
} from "../support/scope.ts";
import { testUnless } from "../support/subprocess.ts";

const contract = testsOn("kernel", "web", "fake");
const DAY = 24n * HOUR;
const ABSOLUTE = { absolute: true };

/** The date, in each form that a duration can have but C's. */
const datesAsDurations = (wall) => [
  Number(wall / MS) + 50,
  wall + 300n * DAY,
  wall - 300n * DAY,
  { seconds: Number(wall / SECOND) },
];

contract(
  "a date is no duration, and the error names the right call",
  async (time) => {
    using ticker = time.interval(HOUR);
    for (const date of datesAsDurations(time.now("realtime"))) {
      await assert.rejects(time.sleep(date), /RangeError.*sleepUntil/);
      for (
        const [call, cure] of [
          [() => time.timeoutSignal(date), "deadlineSignal"],
          [() => time.interval(date), "start option"],
          [() => time.every(date, () => {}), "start option"],
          [() => ticker.reset(date), "start option"],
          [() => ticker.setPeriod(date), "start option"],
          [() => ticker.waitSync({ timeout: date }), "subtract"],
          [() => time.timeoutSignal(1, { slack: date }), "subtract"],
          [
            () =>
              time.interval(1, {
                clock: "realtime",
                align: true,
                offset: date,
              }),
            "subtract",
          ],
        ]
      ) assert.throws(call, new RegExp(`RangeError.*like a date.*${cure}`));
    }
    assert.equal(ticker.get().interval, HOUR);
  },
);

contract("a duration that is merely long is taken", (time) => {
  const wall = time.now("realtime");
  for (const length of [wall - 366n * DAY, wall + 366n * DAY, 36_500n * DAY]) {
    using ticker = time.interval(length);
    assert.equal(ticker.get().interval, length);
  }
});

Deno.test("no duration is refused while a fake clock shows a date before 1990", async () => {
  using clock = new FakeClock({ wallTime: Date.UTC(1989, 11) });
  await Promise.all([sleep(now("realtime")), clock.advance(now("realtime"))]);
});

contract(
  "a date in a coarser unit is no reading of the wall clock",
  async (time) => {
    for (const unit of [SECOND, MS, 1000n]) {
      const instant = time.now("realtime") / unit;
      await assert.rejects(
        time.sleepUntil(instant, { clock: "realtime" }),
        RangeError,
      );
    }
  },
);

contract(
  "a date in a finer unit is not taken for one that never comes",
  (time) => {
    const soon = Date.now() + 50;
    for (const date of [soon * 1000, new Date(soon * 1000), soon * 1e6]) {
      assert.throws(
        () => time.deadlineSignal(date),
        /RangeError.*microseconds/,
      );
    }
  },
);

contract(
  "an endless or far deadline never comes, and -Infinity has passed",
  async (time) => {
    const stop = new AbortController();
    const far = "9999-12-31T00:00:00Z";
    const nevers = [
      [Infinity],
      [Infinity, { clock: "monotonic" }],
      [new Date(far)],
      [Number.MAX_VALUE],
      [Temporal.Instant.from(far)],
      [Temporal.Instant.from(far).epochNanoseconds, { clock: "realtime" }],
    ].map((
      [instant, options],
    ) => [instant, { ...options, signal: stop.signal }]);
    const signals = nevers.map((args) => time.deadlineSignal(...args));
    const sleeps = nevers.map((args) => track(time.sleepUntil(...args)));
    await time.reach(time.sleepUntil(-Infinity));
    assert.equal(time.deadlineSignal(-Infinity).reason.name, "TimeoutError");
    await time.idle(5n * MS);
    assert.ok(signals.every(({ aborted }) => !aborted));
    assert.ok(sleeps.every(({ settled }) => !settled));
    stop.abort("given up");
    assert.ok(signals.every(({ reason }) => reason === "given up"));
  },
);

contract("align asks for a clock", (time) => {
  const refusal = /TypeError.*clock: "realtime".*"monotonic"/;
  assert.throws(() => time.interval(HOUR, { align: true }), refusal);
  assert.throws(() => time.every(HOUR, () => {}, { align: true }), refusal);
  time.interval(HOUR, { align: false }).close();
});

const IN_DAYS = /TypeError.*\{ hours: 24 \}.*local time/;

contract(
  "days from a zoned start are refused, unless its offset is fixed",
  (time) => {
    const start = Temporal.Now.zonedDateTimeISO("Europe/Berlin");
    using hourly = time.interval({ hours: 24 }, { start });
    using daily = time.interval({ days: 1 }, { start: start.toInstant() });
    for (const period of [{ days: 7 }, Temporal.Duration.from("P1DT1H")]) {
      assert.throws(() => time.interval(period, { start }), IN_DAYS);
      assert.throws(() => time.every(period, () => {}, { start }), IN_DAYS);
      assert.throws(() => hourly.reset(period, { start }), IN_DAYS);
    }
    assert.throws(() => daily.reset(undefined, { start }), IN_DAYS);
    daily.setPeriod(Temporal.Duration.from("PT24H"));
    for (const ticker of [hourly, daily]) ticker.reset(undefined, { start });
    for (const zone of ["UTC", "Etc/UTC", "Etc/GMT+5", "+05:30", "-08:00"]) {
      daily.reset({ days: 1 }, { start: start.withTimeZone(zone) });
      assert.equal(daily.get().interval, DAY);
    }
  },
);

contract(
  "a point of the grid that equals the present has passed",
  async (time) => {
    for (const behind of [0n, HOUR]) {
      const start = time.now() - behind;
      using ticker = time.interval(HOUR, { start });
      await time.idle(MS);
      assert.equal(ticker.poll(), null);
      using prompt = time.interval(HOUR, { start, immediate: true });
      assert.equal(prompt.poll().scheduled, start + behind);
    }
  },
);

for (const backend of ["kernel", "fake"]) {
  const test = (name, body) =>
    testUnless(
      backend === "kernel" && NO_KERNEL,
      `${backend}: ${name}`,
      async () => {
        using clock = backend === "fake" ? new FakeClock() : null;
        await body(clock);
      },
    );

  test("a Timer refuses a mix-up, and stays as it was", () => {
    using monotonic = new Timer();
    using realtime = new Timer({ clock: "realtime" });
    const seconds = now("realtime") / SECOND;
    const zoned = Temporal.Now.zonedDateTimeISO("America/New_York");
    for (
      const [timer, spec, options, refusal] of [
        ...datesAsDurations(now("realtime")).flatMap((date) => [
          [realtime, { value: date }, {}, /RangeError.*absolute: true/],
          [realtime, { value: date }, { extend: true }, /RangeError.*date/],
          [monotonic, { value: 1, interval: date }, {}, /RangeError.*interval/],
        ]),
        [
          monotonic,
          { value: now("realtime") },
          ABSOLUTE,
          /RangeError.*clock: "realtime"/,
        ],
        [
          realtime,
          { value: now() },
          ABSOLUTE,
          /RangeError.*clock: "monotonic"/,
        ],
        [
          realtime,
          { value: Number(seconds), interval: 1000 },
          ABSOLUTE,
          /RangeError.*like seconds/,
        ],
        [realtime, { value: seconds }, ABSOLUTE, RangeError],
        [realtime, { value: zoned, interval: { days: 1 } }, ABSOLUTE, IN_DAYS],
      ]
    ) {
      timer.set({ value: HOUR, interval: HOUR });
      assert.throws(() => timer.set(spec, options), refusal);
      assert.equal(timer.get().interval, HOUR);
    }
  });

  test("C's structs keep C's rules, and a snapshot is not checked", () => {
    const sec = now("realtime") / SECOND;
    using timer = new Timer();
    timer.set({ value: { sec, nsec: 0 } }, ABSOLUTE);
    timer.set({ value: { sec, usec: 0 }, interval: { sec, nsec: 0 } });
    using restored = Timer.restore(timer.snapshot());
    assert.equal(restored.get().interval, sec * SECOND);
    using wall = new Timer({ clock: "realtime" });
    wall.set({ value: { sec: now() / SECOND, nsec: 1 } }, ABSOLUTE);
    assert.equal(wall.poll().count, 1);
  });

  test("a watchdog's limit is no date", () => {
    assert.throws(() => watchdog(now("realtime")), /RangeError.*like a date/);
  });
}

Deno.test("an Itimer and a FakeClock refuse a date for a duration", async () => {
  using clock = new FakeClock();
  using itimer = new Itimer("real");
  const [date, refusal] = [Date.now() + 50, /RangeError.*like a date/];
  assert.throws(() => itimer.set({ value: date }), refusal);
  assert.throws(() => itimer.set({ value: 1, interval: date }), refusal);
  itimer.set({ value: { sec: Math.floor(date / 1000), usec: 0 } });
  await assert.rejects(clock.advance(date), refusal);
  await assert.rejects(clock.stall(date), refusal);
});
