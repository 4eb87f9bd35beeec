// Every form of time value, and every way to get an argument wrong.

import * as fc from "npm:fast-check@5.0.1";
import { constants } from "node:os";
import { ERRNO } from "../../src/errors/timer_error.ts";
import {
  assert,
  clockSteps,
  every,
  HOUR,
  interval,
  Itimer,
  load,
  MS,
  now,
  processCpuClock,
  resolution,
  SECOND,
  sleep,
  sleepUntil,
  timeoutSignal,
  Timer,
  TimerError,
  tuneThread,
} from "../support/scope.ts";

const MAX = 2n ** 63n - 1n;

function nanosOf(duration) {
  using timer = new Timer();
  timer.set({ value: HOUR, interval: duration });
  return timer.get().interval;
}

Deno.test("every form of duration converts exactly", () => {
  for (
    const [duration, nanos] of [
      [0, 0n],
      [-0, 0n],
      [1, MS],
      [16.1, 16_100_000n],
      [1.1, 1_100_000n],
      [0.000001, 1n],
      [0.0000011, 2n],
      [1e-7, 1n],
      [Number.MIN_VALUE, 1n],
      [9e12, 9n * 10n ** 18n],
      [5n, 5n],
      [MAX, MAX],
      [{ sec: 1, nsec: 999_999_999 }, 1_999_999_999n],
      [{ sec: 9_223_372_036n, nsec: 854_775_807 }, MAX],
      [{ sec: 2n, usec: 999_999 }, 2_999_999_000n],
      [{ days: 1, hours: 1, minutes: 1, seconds: 1 }, 90_061n * SECOND],
      [{ milliseconds: 1, microseconds: 2, nanoseconds: 3 }, 1_002_003n],
      [{ seconds: 0.1, milliseconds: undefined }, 100n * MS],
      [{ microseconds: 0.0005, nanoseconds: 0.5 }, 1n],
      [{ nanoseconds: 1e18 }, 10n ** 18n],
      [{ weeks: 0, seconds: 1 }, SECOND],
      [Temporal.Duration.from("P1DT1.000000001S"), 86_401n * SECOND + 1n],
    ]
  ) assert.equal(nanosOf(duration), nanos, Deno.inspect(duration));
});

Deno.test("any decimal of whole nanoseconds converts as typed", () => {
  fc.assert(
    fc.property(fc.bigInt(0n, 10n ** 15n - 1n), (nanos) => {
      const typed = `${nanos / MS}.${String(nanos % MS).padStart(6, "0")}`;
      assert.equal(nanosOf(Number(typed)), nanos);
    }),
    { seed: 1, numRuns: 500 },
  );
});

Deno.test("every form of instant converts exactly", () => {
  const instant = Temporal.Instant.fromEpochNanoseconds(1_500_000_001n);
  using timer = new Timer({ clock: "realtime" });
  for (
    const [value, nanos] of [
      [7n, 7n],
      [{ sec: 1, nsec: 5 }, SECOND + 5n],
      [1e12 + 0.25, 10n ** 18n + 250_000n],
      [new Date(1e12 + 1), 10n ** 18n + MS],
      [instant, 1_500_000_001n],
      [instant.toZonedDateTimeISO("Asia/Tokyo"), 1_500_000_001n],
    ]
  ) {
    timer.set({ value }, { absolute: true });
    assert.equal(timer.poll().scheduled, nanos);
  }
});

/** The call throws, the message has each part, and the timer is as it was. */
function assertRefused(timer, call, Kind, ...parts) {
  const before = timer.snapshot();
  assert.throws(call, (error) => {
    assert.equal(error.constructor, Kind, error.message);
    for (const part of parts) {
      assert.ok(
        error.message.includes(part),
        `no ${part} in: ${error.message}`,
      );
    }
    return true;
  });
  assert.deepEqual(timer.snapshot(), before);
}

function armed(options) {
  const timer = new Timer(options);
  timer.set({ value: HOUR, interval: HOUR });
  return timer;
}

/** Too short or too long for a setting. A wait takes them: see helpers_test.ts. */
const OUT_OF_RANGE = [
  [-1, RangeError, "negative", "-1"],
  [-1e-9, RangeError, "-1e-9"],
  [-1n, RangeError, "-1n"],
  [Infinity, RangeError, "Infinity"],
  [MAX + 1n, RangeError, `${MAX + 1n}`],
  [1e300, RangeError, "1e+300"],
  [{ days: 106_752 }, RangeError, "106752"],
  [{ seconds: 5, milliseconds: -1 }, RangeError, ".milliseconds", "-1"],
  [Temporal.Duration.from({ seconds: -3 }), RangeError, "-3"],
  [{ sec: -1, nsec: 0 }, RangeError, ".sec", "-1"],
  [{ sec: 9_223_372_036, nsec: 854_775_808 }, RangeError, "854775808"],
];

Deno.test("a bad duration is named with its field and value", () => {
  using timer = armed();
  for (
    const [bad, Kind, ...parts] of [
      ...OUT_OF_RANGE,
      [NaN, RangeError, "NaN"],
      [{ weeks: 1 }, RangeError, ".weeks", "days"],
      [{ years: 1 }, RangeError, ".years"],
      [Temporal.Duration.from({ months: 2 }), RangeError, ".months", "2"],
      [{ sec: 0.5, nsec: 0 }, RangeError, ".sec", "0.5"],
      [{ sec: 0, nsec: 1e9 }, RangeError, ".nsec", "1000000000"],
      [{ sec: 0, nsec: NaN }, RangeError, "NaN"],
      [{ sec: 0, usec: 1e6 }, RangeError, ".usec", "1000000"],
      ["1s", TypeError, '"1s"'],
      [null, TypeError, "null"],
      [{}, TypeError, "{}"],
      [[1], TypeError, "[ 1 ]"],
      [true, TypeError, "true"],
      [new Date(0), TypeError, "1970"],
      [{ millis: 1 }, TypeError, '"millis"'],
      [{ seconds: "1" }, TypeError, ".seconds", '"1"'],
      [{ sec: 1 }, TypeError, ".nsec"],
      [{ sec: 1, nsec: 0, usec: 0 }, TypeError, '"nsec"'],
      [{ sec: 1, seconds: 1 }, TypeError, '"seconds"'],
    ]
  ) {
    assertRefused(
      timer,
      () => timer.set({ value: bad }),
      Kind,
      "value",
      ...parts,
    );
    assertRefused(
      timer,
      () => timer.set({ value: 0, interval: bad }),
      Kind,
      "interval",
      ...parts,
    );
    if (OUT_OF_RANGE.some(([value]) => value === bad)) continue;
    assertRefused(
      timer,
      () => timer.waitSync({ timeout: bad }),
      Kind,
      "timeout",
      ...parts,
    );
  }
});

Deno.test("a bad instant is refused", () => {
  using timer = armed({ clock: "realtime" });
  for (
    const [value, Kind, part] of [
      [-1n, RangeError, "-1n"],
      [new Date(-1), RangeError, "1969"],
      [new Date(NaN), RangeError, "Invalid Date"],
      [NaN, RangeError, "NaN"],
      [new Date(8e15), RangeError, "292 years"],
      ["2030-01-01", TypeError, "2030"],
      [{ seconds: 1 }, TypeError, "seconds"],
      [{ sec: 1, usec: 0 }, TypeError, "usec"],
      [Temporal.PlainDate.from("2030-01-01"), TypeError, "instant"],
    ]
  ) {
    assertRefused(
      timer,
      () => timer.set({ value }, { absolute: true }),
      Kind,
      "value",
      part,
    );
  }
});

Deno.test("wall time is refused on every clock that does not show it", () => {
  for (
    const clock of ["monotonic", "boottime", "tai", "process-cpu", "thread-cpu"]
  ) {
    using timer = armed({ clock });
    for (const value of [Date.now(), new Date(), Temporal.Now.instant()]) {
      assertRefused(
        timer,
        () => timer.set({ value }, { absolute: true }),
        TypeError,
        clock,
        "realtime",
      );
    }
  }
});

Deno.test("a bad or unknown option is named", () => {
  using timer = armed({ spin: 1 });
  for (
    const [call, Kind, ...parts] of [
      [() => timer.set(5), TypeError, "{ value, interval }", "5"],
      [() => timer.set({}), TypeError, "value", "undefined"],
      [() => timer.set({ value: 1, period: 1 }), TypeError, '"period"'],
      [() => timer.set({ value: 1 }, { abs: true }), TypeError, '"abs"'],
      [
        () => timer.set({ value: 1 }, { absolute: 1 }),
        TypeError,
        "absolute",
        "boolean",
      ],
      [
        () => timer.set({ value: 1n }, { absolute: true, extend: true }),
        TypeError,
        "extend",
        "absolute",
      ],
      [() => timer.set({ value: MAX }, { extend: true }), RangeError, "2^63"],
      [
        () => timer.set({ value: 5, interval: 1 }),
        RangeError,
        "spin",
        "1000000",
      ],
      [() => timer.waitSync({ signal: null }), TypeError, '"signal"'],
      [() => new Timer({ clock: "wall" }), TypeError, '"wall"', '"monotonic"'],
      [() => new Timer({ clock: { id: 1 } }), TypeError, "id: 1"],
      [() => new Timer({ clok: "tai" }), TypeError, '"clok"'],
      [() => new Timer("tai"), TypeError, "options"],
      [
        () => new Timer({ signal: new AbortController() }),
        TypeError,
        "AbortSignal",
      ],
      [() => new Timer({ persistent: "no" }), TypeError, "persistent"],
      [() => new Timer({ spin: -1 }), RangeError, "spin"],
      [
        () => new Timer({ clock: "process-cpu", spin: 1 }),
        TypeError,
        "spin",
        "process-cpu",
      ],
      [
        () => new Timer({ clock: processCpuClock(Deno.pid), spin: 1 }),
        TypeError,
        "spin",
      ],
      [() => new Itimer("real", { clock: "tai" }), TypeError, '"clock"'],
      [
        () => Timer.restore(timer.snapshot(), { clock: "tai" }),
        TypeError,
        '"clock"',
      ],
      [
        () => Timer.restore(timer.snapshot(), { spin: HOUR }),
        RangeError,
        "spin",
      ],
      [() => now("toString"), TypeError, '"toString"'],
      [() => resolution(null), TypeError, "null"],
      [() => processCpuClock(0), RangeError, "pid", "0"],
      [() => processCpuClock("1"), TypeError, "pid"],
      [() => interval(0), RangeError, "period", "0"],
      [() => interval(1, { missed: "skip" }), TypeError, '"skip"', '"burst"'],
      [() => interval(1, { spin: 1 }), RangeError, "spin"],
      [() => timeoutSignal(1, { persistent: true }), TypeError, '"persistent"'],
      [() => interval(NaN), RangeError, "period", "NaN"],
      [() => interval(-1), RangeError, "period", "negative"],
      [() => interval({ hertz: -1 }), RangeError, "hertz", "-1"],
      [() => interval({ hertz: Infinity }), RangeError, "hertz"],
      [() => interval({ hertz: "60" }), TypeError, "hertz", '"60"'],
      [() => interval({ hertz: 60, seconds: 1 }), TypeError, '"seconds"'],
      [() => interval(1, () => {}), TypeError, "every(period, callback)"],
      [() => interval(() => {}, 1), TypeError, "every(period, callback)"],
      [() => every(() => {}, 1), TypeError, "every(period, callback)"],
      [() => interval(1, { offset: 1 }), TypeError, "offset", "align"],
      [
        () => interval(1, { start: 1n, align: true }),
        TypeError,
        "start",
        "align",
      ],
      [
        () => interval(1, { start: 0, clock: "tai" }),
        TypeError,
        "start",
        "realtime",
      ],
      [() => interval(1, { stepBack: "skip" }), TypeError, '"rejoin"'],
      [() => interval(9, { spin: 1, slack: 1 }), TypeError, "spin", "slack"],
      [() => interval(9, { spin: "auto", slack: 1 }), TypeError, "slack"],
      [() => interval(9, { slack: -1 }), RangeError, "slack"],
      [() => new Timer({ slack: 1 }), TypeError, '"slack"'],
      [() => new Timer({ spin: "on" }), TypeError, '"auto"'],
      [
        () => new Timer({ clock: "thread-cpu", spin: "auto" }),
        TypeError,
        "spin",
      ],
      [() => timeoutSignal(NaN), RangeError, "NaN"],
      [() => clockSteps({ clock: "tai" }), TypeError, '"clock"'],
      [() => tuneThread({ priority: 0 }), RangeError, "priority", "99"],
      [() => tuneThread({ priority: "5" }), TypeError, "priority"],
      [() => tuneThread({ cpus: 0 }), TypeError, "cpus", "[0]"],
      [() => tuneThread({ cpus: [] }), RangeError, "cpus"],
      [() => tuneThread({ cpus: [0, -1] }), RangeError, "cpus", "-1"],
      [() => load(""), TypeError, "path"],
      [
        () => load(new URL("https://localhost/lib.so")),
        TypeError,
        "downloaded",
      ],
    ]
  ) assertRefused(timer, call, Kind, ...parts);
});

Deno.test("functions that return promises reject instead of throwing", async () => {
  using timer = new Timer();
  await assert.rejects(timer.wait({ timeout: 1 }), /TypeError.*"timeout"/);
  await assert.rejects(sleep(NaN), /RangeError.*duration/);
  await assert.rejects(sleepUntil("soon"), /TypeError.*instant/);
  await assert.rejects(sleepUntil(MAX + 1n), /RangeError.*instant/);
});

Deno.test("the errno table agrees with this machine", () => {
  const { ENOTRECOVERABLE: _unknownToNode, ...shared } = ERRNO;
  for (const [name, errno] of Object.entries(shared)) {
    assert.equal(errno, constants.errno[name], name);
  }
});

Deno.test("a TimerError can be built as any Error can, for a mock", () => {
  const fields = (
    { message, code, errno, cause },
  ) => [message, code, errno, cause];
  assert.deepEqual(fields(new TimerError()), ["", "UNKNOWN", 0, undefined]);
  assert.deepEqual(
    fields(new TimerError("full", { code: "EAGAIN", cause: 1 })),
    ["full", "EAGAIN", 11, 1],
  );
});

Deno.test("a mistaken period is offered hertz, and a mistaken duration is not", async () => {
  for (const value of [{ hz: 64 }, {}, "64hz"]) {
    assert.throws(() => interval(value), /^TypeError.*hertz/);
    assert.throws(() => every(value, () => {}), /^TypeError.*hertz/);
    await assert.rejects(sleep(value), /^TypeError(?!.*hertz)/);
  }
});
