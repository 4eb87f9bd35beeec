import assert from "node:assert/strict";
import * as fc from "npm:fast-check@5.0.1";
import { formatNanos } from "../../src/time/format.ts";
import { Histogram } from "../../src/cli/histogram.ts";
import { Punctuality } from "../../src/cli/punctuality.ts";
import { parseDuration, parsePeriod } from "../../src/cli/typed_duration.ts";
import { lacks } from "../deploy/main_job.ts";
import {
  cpusAllowed,
  eventually,
  kernelTimers,
  MS,
  SECOND,
  US,
} from "../support/scope.ts";
import {
  deno,
  LIBRARY,
  mayUsePriority,
  ROOT,
  start,
  tempDir,
  testUnless,
} from "../support/subprocess.ts";

const cli = (args, flags = ["--allow-ffi=lib"]) =>
  deno(["run", "--no-prompt", ...flags, "cli.ts", ...args], { cwd: ROOT });

Deno.test("durations read as people type them", () => {
  for (
    const [text, nanos] of Object.entries({
      "250us": 250n * US,
      "250 µs": 250n * US,
      "250μs": 250n * US,
      "250\u00a0usec": 250n * US,
      "1.5ms": 1_500n * US,
      ".5 MS": 500n * US,
      "16.1ms": 16_100n * US,
      "2S": 2n * SECOND,
      " 2 seconds ": 2n * SECOND,
      "1min": 60n * SECOND,
      "1h 30min": 5_400n * SECOND,
      "1d": 86_400n * SECOND,
      "0.1ns": 1n,
      "0s": 0n,
    })
  ) assert.equal(parseDuration(text, "-i"), nanos, text);
});

Deno.test("a duration that is unclear is refused with examples", () => {
  for (
    const [text, problem] of Object.entries({
      "250": "has no unit",
      "1min30": "has no unit",
      "10m": "is ambiguous: 10ms or 10min",
      "10 M": "is ambiguous",
      "1,5ms": "is not a duration",
      "1,000ms": "is not a duration",
      "-1ms": "is not a duration",
      "": "is not a duration",
      "ms": "is not a duration",
      "1e3ms": "is not a duration",
      "1.2.3s": "is not a duration",
      "999999d": "is longer",
    })
  ) {
    assert.throws(() => parseDuration(text, "-i"), {
      message: new RegExp(`^-i "${text}" ${problem}.*250us`),
    });
  }
});

Deno.test("an interval may be a rate, and nothing else may", () => {
  for (
    const [text, period] of Object.entries({
      "64hz": { hertz: 64 },
      " 64 Hz ": { hertz: 64 },
      "29.97HZ": { hertz: 29.97 },
      ".5 hertz": { hertz: 0.5 },
      "44.1kHz": { hertz: 44_100 },
      "1.005 KHZ": { hertz: 1005 },
      "250us": 250n * US,
    })
  ) assert.deepEqual(parsePeriod(text, "-i"), period, text);
  for (
    const [text, problem] of Object.entries({
      "64": "has no unit",
      "0hz": "must be a rate above zero",
      "-1hz": "is not a duration, or a rate",
      "hz": "is not a duration, or a rate",
      "1mhz": "is not a duration, or a rate in hz or khz",
      "1s 5hz": "is not a duration, or a rate",
      "1000001khz": "is faster",
      "0.00000000001hz": "is slower",
    })
  ) {
    assert.throws(() => parsePeriod(text, "-i"), {
      message: new RegExp(`^-i "${text}" ${problem}.*64hz`),
    });
  }
  assert.throws(() => parseDuration("64 Hz", "-D"), /is a rate, but.*250us/);
});

Deno.test("a rate is judged against its exact grid", () => {
  const result = new Punctuality([SECOND, 60n]);
  result.record(3_600n * SECOND - 16_666_666n, 215_999);
  assert.equal(result.record(3_600n * SECOND + 5n, 216_000), 5);
  assert.deepEqual([result.drift, result.periodsIn(SECOND)], [5, 60]);
});

Deno.test("latency takes a rate", async () => {
  const args = ["latency", "-i", "0.3", "kHz", "-D", "50ms"];
  const report = JSON.parse(await cli([...args, "--json"]).succeeds());
  assert.equal(report.interval, 1e9 / 300);
  assert.ok(report.ticks + report.missed >= 15);
  assert.match(await cli(args).succeeds(), /every 3.33 ms \(300 Hz\)/);
  assert.match(await cli(["--help"]).succeeds(), /64hz/);
});

Deno.test("times print to three digits", () => {
  const printed = [0, 999, 999.6, 1_234, 999_600, -2_500_000, 90e9].map(
    formatNanos,
  );
  assert.deepEqual(printed, [
    "0 ns",
    "999 ns",
    "1 µs",
    "1.23 µs",
    "1 ms",
    "-2.5 ms",
    "90 s",
  ]);
});

Deno.test("the histogram's percentiles are within 0.8% above the exact ones", () => {
  const value = fc.tuple(fc.nat(1 << 20), fc.nat(30)).map(([digits, shift]) =>
    digits * 2 ** shift
  );
  fc.assert(
    fc.property(
      fc.array(value, { minLength: 1 }),
      fc.integer({ min: 1, max: 100 }),
      (values, percent) => {
        const histogram = new Histogram();
        values.forEach((value) => histogram.record(value));
        const exact =
          values.sort((a, b) =>
            a - b
          )[Math.ceil(values.length * percent / 100) - 1];
        const found = histogram.percentile(percent);
        assert.ok(exact <= found && found <= exact * 1.008);
        assert.equal(
          histogram.bands().reduce((sum, { count }) => sum + count, 0),
          values.length,
        );
      },
    ),
    { seed: 1, numRuns: 200 },
  );
});

Deno.test("a tick is judged against the oldest deadline that it answers", () => {
  const [told, untold] = [new Punctuality(MS), new Punctuality(MS)];
  for (const [elapsed, count] of [[1_100n, 1], [5_200n, 5], [6_300n, 6]]) {
    told.record(elapsed * US, count);
    untold.record(elapsed * US);
  }
  for (const { ticks, missed, lateness } of [told, untold]) {
    assert.deepEqual([ticks, missed, lateness.min, lateness.max], [
      3,
      3,
      100_000,
      3_200_000,
    ]);
  }
  assert.deepEqual([told.drift, untold.drift], [300_000, 3_300_000]);
});

Deno.test("latency --json accounts for every tick", async () => {
  const args = [
    "latency",
    "-i",
    "250",
    "µs",
    "-D",
    "50ms",
    "-c",
    "realtime",
    "--spin",
    "20us",
    "--json",
  ];
  const report = JSON.parse(await cli(args).succeeds());
  assert.deepEqual([report.clock, report.interval, report.spin], [
    "realtime",
    250_000,
    20_000,
  ]);
  assert.ok(report.ticks + report.missed >= 200);
  assert.equal(
    report.histogram.reduce((sum, { count }) => sum + count, 0),
    report.ticks,
  );
  const percentiles = Object.values(report.lateness);
  assert.deepEqual(percentiles, percentiles.toSorted((a, b) => a - b));
});

Deno.test("latency tunes its thread as asked, and gives a mean", async () => {
  const cpu = Number.parseInt(cpusAllowed());
  const run = (...flags) => cli(["latency", "-l", "20", "--json", ...flags]);
  const report = JSON.parse(
    await run("--spin", "auto", `-a${cpu}`, "-p", "0").succeeds(),
  );
  assert.deepEqual([report.spin, report.tuning.cpus, report.ticks], ["auto", [
    cpu,
  ], 20]);
  assert.ok(
    report.lateness.min <= report.mean && report.mean <= report.lateness.max,
  );
  assert.deepEqual(
    Object.keys(JSON.parse(await run("--tune").succeeds()).tuning),
    ["shortSlice"],
  );
  const { code, stdout, stderr } = await run("-p", "7").ends();
  if (mayUsePriority()) assert.equal(JSON.parse(stdout).tuning.priority, 7);
  else assert.deepEqual([code, stderr.includes("CAP_SYS_NICE")], [1, true]);
});

Deno.test("latency is plain when piped, and shorter when quiet", async () => {
  const plain = await deno([
    "run",
    "--allow-ffi=lib",
    "cli.ts",
    "latency",
    "-l",
    "20",
  ], { cwd: ROOT, env: { NO_COLOR: "" } }).succeeds();
  assert.match(plain, /ticks +20\n[^]*lateness p99[^]*lateness mean[^]*#/);
  assert.ok(!plain.includes("\x1b") && !plain.includes("\r"));
  assert.match(
    await cli(["latency", "--loops=20", "-q"]).succeeds(),
    /^ticks +20\n[^#]*$/,
  );
});

testUnless(
  lacks("script"),
  "on a terminal latency shows progress, and honours NO_COLOR",
  async () => {
    const command =
      `'${Deno.execPath()}' run --allow-ffi=lib cli.ts latency -l 20`;
    const run = (NO_COLOR) =>
      start(["script", "-qec", command, "/dev/null"], {
        cwd: ROOT,
        env: { NO_COLOR },
      }).succeeds();
    const [coloured, plain] = [await run(""), await run("1")];
    for (const output of [coloured, plain]) {
      assert.match(
        output,
        /5% +ticks 1 [^]*█/,
      );
    }
    assert.deepEqual([
      coloured.includes("\x1b[36m"),
      plain.includes("\x1b[36m"),
    ], [true, false]);
  },
);

Deno.test("Ctrl-C still prints the summary, even before the first tick", async () => {
  await using child = cli(["latency", "-i", "1h", "-l", "1"]);
  await eventually(() => assert.equal(kernelTimers(child.pid).length, 1));
  child.kill("SIGINT");
  const { code, stdout } = await child.ends();
  assert.equal(code, 130);
  assert.match(stdout, /ticks +0\nmissed +0\n/);
});

Deno.test("SIGTERM still prints the summary, or the JSON", async () => {
  const terminated = async (...flags) => {
    await using child = cli(["latency", "-i", "1h", "-l", "1", ...flags]);
    await eventually(() => assert.equal(kernelTimers(child.pid).length, 1));
    child.kill("SIGTERM");
    const { code, stdout } = await child.ends();
    assert.equal(code, 143);
    return stdout;
  };
  assert.match(await terminated(), /ticks +0\nmissed +0\n/);
  assert.equal(JSON.parse(await terminated("--json")).interrupted, true);
});

Deno.test("usage errors exit 2 and say what is wrong", async () => {
  for (
    const [line, words] of Object.entries({
      "": "no command",
      "latncy": '"latncy"',
      "latency -i 250": "250us",
      "latency -D 10m": "ambiguous",
      "latency -D 64hz": "is a rate",
      "latency --spin 1 khz": "is a rate",
      "latency -i 1khz --spin 1ms": "shorter",
      "latency -i 0ms": "longer than zero",
      "latency -l 1.5": "whole number",
      "latency -c process-cpu": "monotonic",
      "latency --spin 1ms": "shorter",
      "latency -i 1s -D 1ms": "at least",
      "latency --fast": "--fast",
      "latency -i": "--interval",
      "latency -h 100": "histogram",
      "latency -h100": "histogram",
      "latency -p 100": "1 to 99",
      "latency -a 3-1": "0,2-3",
      "latency -a all": "0,2-3",
      "doctor now": "now",
      "extract": "one file",
    })
  ) {
    const { code, stdout, stderr } = await cli(
      line.split(" ").filter(Boolean),
      [],
    ).ends();
    assert.deepEqual([code, stdout], [2, ""], line);
    assert.ok(stderr.includes(words), stderr);
  }
  for (const flag of ["--help", "-h"]) {
    assert.match(await cli(["latency", flag], []).succeeds(), /Usage:/);
  }
});

Deno.test("doctor reports the library, versions, clocks, limit and flag", async () => {
  const report = JSON.parse(await cli(["doctor", "--json"]).succeeds());
  assert.deepEqual([report.deno, report.kernel, report.library.path], [
    Deno.version.deno,
    Deno.osRelease(),
    LIBRARY,
  ]);
  const [, limit] = /Max pending signals +(\S+)/.exec(
    Deno.readTextFileSync("/proc/self/limits"),
  );
  assert.equal(String(report.timerLimit ?? "unlimited"), limit);
  assert.deepEqual(
    report.clocks.slice(0, 6).map(({ canArm }) => canArm),
    Array(6).fill(true),
  );
  assert.equal(report.tunings.highestPriority >= 7, mayUsePriority());
  assert.equal(report.tunings.cpus[0], Number.parseInt(cpusAllowed()));
  const text = await cli(["doctor"]).succeeds();
  for (
    const part of [report.flag, report.kernel, "boottime-alarm", "Short slice"]
  ) {
    assert.ok(text.includes(part), text);
  }
  const denied = await cli(["doctor"], []).ends();
  assert.deepEqual([denied.code, denied.stderr.includes(report.flag)], [
    1,
    true,
  ]);
});

Deno.test("extract writes the library, and replaces a file only when forced", async () => {
  using dir = tempDir();
  const file = dir.write("libktimer.so", "precious");
  const extract = (...args) =>
    cli(["extract", ...args], [`--allow-write=${dir.path}`]);
  assert.match((await extract(file).ends()).stderr, /exists; add --force/);
  assert.equal(Deno.readTextFileSync(file), "precious");
  assert.match(
    (await extract(`${dir.path}/no/lib.so`).ends()).stderr,
    /folder does not exist/,
  );
  assert.match(
    (await cli(["extract", file], []).ends()).stderr,
    /--allow-write=/,
  );
  Deno.mkdirSync(`${dir.path}/empty`);
  assert.match(
    (await extract("--force", `${dir.path}/empty`).ends()).stderr,
    /is a folder/,
  );
  await extract("--force", file).succeeds();
  assert.deepEqual(Deno.readFileSync(file), Deno.readFileSync(LIBRARY));
});

Deno.test("the demo prints both columns", async () => {
  const output = await deno([
    "run",
    "--no-prompt",
    "--allow-ffi=lib",
    "tools/demo.ts",
  ], { cwd: ROOT }).succeeds();
  const row = (name) =>
    new RegExp(`^${name} +([\\d,]+) +([\\d,]+)$`, "m").exec(output).slice(1)
      .map((cell) => Number(cell.replace(",", "")));
  for (const column of [0, 1]) {
    assert.ok(row("ticks")[column] + row("missed ticks")[column] >= 2000);
  }
  assert.match(output, /^drift .*\nlateness p50 /m);
});

Deno.test("--version agrees with the manifest", async () => {
  const { version } = JSON.parse(Deno.readTextFileSync(`${ROOT}/deno.json`));
  assert.equal(await cli(["--version"], []).succeeds(), `ktimer ${version}\n`);
});
