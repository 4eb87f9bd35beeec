// A refusal is short, and the user's text in it stays text, whatever the input.

import { main } from "../../cli.ts";
import { mock } from "node:test";
import {
  assert,
  cpusAllowed,
  interval,
  load,
  processCpuClock,
  sleepUntil,
  Timer,
  tuneThread,
  watchdog,
} from "../support/scope.ts";
import { isolatedTest } from "../support/subprocess.ts";

const HOSTILE = "a\nb\x1b[2J\u009b\u202e\u2028";
const HUGE = 1n << 100_000_000n;

function assertPlain(message) {
  assert.ok(message.length < 2000, `${message.length} characters`);
  assert.doesNotMatch(message, /[\p{Cc}\u202e\u2028]/u);
  return true;
}

Deno.test("any value is refused in one short, plain line", async () => {
  const long = HOSTILE.repeat(100_000);
  const circle = {};
  circle[HOSTILE] = circle;
  const values = [
    HUGE,
    long,
    Symbol(long),
    new Error(long),
    { [long]: long },
    { value: [HUGE], nested: { HUGE } },
    { [Symbol.toStringTag]: long },
    { [Symbol.for("Deno.customInspect")]: () => long },
    {
      get unknown() {
        return assert.fail("a getter ran");
      },
    },
    Object.fromEntries(Array.from({ length: 10_000 }, (_, key) => [key, key])),
    Object.defineProperty(() => {}, "name", { value: long }),
    Array(1e6).fill(long),
    new Array(2 ** 32 - 1),
    new Uint8Array(3e7),
    new Map([[long, HUGE]]),
    circle,
  ];
  using timer = new Timer();
  const calls = [
    (value) => timer.set({ value }),
    (value) => timer.set({ value }, { absolute: true }),
    (value) => timer.set({ value: { sec: value, nsec: 0 } }),
    (value) => timer.set(value),
    (value) => Timer.restore({ ...timer.snapshot(), next: value }),
    (value) => new Timer({ clock: value }),
    (value) => interval(1, { missed: value }),
    (value) => interval(1, { start: value }),
    (value) => processCpuClock(value),
    (value) => sleepUntil(value),
    (value) => tuneThread({ cpus: value }),
    (value) => watchdog(value),
    (value) => load(value),
  ];
  for (const call of calls) {
    for (const value of values) {
      await assert.rejects(
        async () => await call(value),
        ({ message }) => /^Cannot /.test(message) && assertPlain(message),
      );
    }
  }
});

Deno.test("a file's bytes are not a snapshot, and the refusal says what is", () => {
  assert.throws(
    () => Timer.restore(new Uint8Array(3e7)),
    /JSON\.parse.*received \[Uint8Array\]$/,
  );
});

Deno.test("an unknown key and a path are shown, escaped", () => {
  assert.throws(() => new Timer({ [HOSTILE]: 1 }), ({ message }) => {
    assert.match(
      message,
      /unknown key "a\\nb\\u001b\[2J\\u009b\\u202e\\u2028"/,
    );
    return assertPlain(message);
  });
  assert.throws(() => load(`/${HOSTILE}`), ({ message }) => {
    assert.match(message, /\/a\\u000ab\\u001b/);
    return assertPlain(message);
  });
});

isolatedTest("a million cpus are taken", () => {
  const cpu = Number.parseInt(cpusAllowed());
  using _tuning = tuneThread({ cpus: Array(1e6).fill(cpu) });
  assert.equal(cpusAllowed(), `${cpu}`);
});

Deno.test("the command line echoes no argument whole or raw", async () => {
  const printed = [];
  const error = mock.method(console, "error", (line) => printed.push(line));
  try {
    for (
      const text of [HOSTILE, HOSTILE.repeat(10_000), `1.${"0".repeat(1e5)}m`]
    ) {
      for (
        const args of [
          [text],
          ["latency", text],
          ["doctor", `--${text}`],
          ["extract", `/missing/${text}`],
          ...["-i", "-D", "-l", "-c", "-p", "-a", "--spin"].map((
            option,
          ) => ["latency", option, text]),
        ]
      ) assert.notEqual(await main(args), 0);
    }
  } finally {
    error.mock.restore();
  }
  assert.ok(printed.length >= 33);
  for (const line of printed) assertPlain(line);
});
