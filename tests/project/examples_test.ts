// Each example runs with the permissions that its own first lines give.

import assert from "node:assert/strict";
import { daily } from "../../examples/daily_job.ts";
import { FakeClock } from "../../testing.ts";
import {
  assertBetween,
  delay,
  eventually,
  gridCheck,
  kernelTimers,
  MS,
} from "../support/scope.ts";
import {
  deno,
  ROOT,
  tempDir,
  testUnless,
  works,
} from "../support/subprocess.ts";

function example(name, args = [], cwd = ROOT, prefix = []) {
  const file = `${ROOT}/examples/${name}.ts`;
  const flags = Deno.readTextFileSync(file).match(/--allow-\S+/g)
    .map((flag) => flag.replace("--allow-ffi=", `--allow-ffi=${ROOT}/`));
  return deno([
    "run",
    "--no-prompt",
    `--config=${ROOT}/deno.json`,
    ...flags,
    file,
    ...args,
  ], { cwd, prefix });
}

async function stall(child, milliseconds) {
  child.kill("SIGSTOP");
  await delay(milliseconds);
  child.kill("SIGCONT");
}

Deno.test("the simulation takes every step, in fewer frames", async () => {
  const [, steps, frames] = /(\d+) steps and (\d+) frames/.exec(
    await example("simulation").succeeds(),
  );
  // The least n with 9.81 × 0.002² × n(n + 1) / 2 ≥ 1.
  assert.equal(Number(steps), 226);
  assertBetween(226 / 8, Number(frames), 225);
});

Deno.test("the UDP sender is never ahead of its pace", async () => {
  const [, packets, micros] = /(\d+) packets in (\d+)/.exec(
    await example("paced_udp").succeeds(),
  );
  assert.equal(Number(packets), 200);
  assert.ok(Number(micros) >= 200 * 500);
});

Deno.test("the server beats on whole seconds, counts a stall, and shuts down gracefully", async () => {
  await using server = example("heartbeat_server", ["0"]);
  const [, url] = await server.prints(/listening on (\S+)\nbeat /);
  assert.match((await (await fetch(url)).json()).lastBeat, /:\d\dZ$/);
  await stall(server, 2500);
  await server.prints(/\nbeat [^]*\nbeat \S+, [1-9]\d* missed/);
  server.kill("SIGTERM");
  const stdout = await server.succeeds();
  assert.match(stdout, /stopped\n$/);
  const beats = [...stdout.matchAll(/beat (\S+), (\d+) missed/g)];
  beats.slice(1).forEach(([, date, missed], last) => {
    const elapsed = Date.parse(date) - Date.parse(beats[last][1]);
    assert.equal(elapsed, 1000 * (1 + Number(missed)));
  });
});

Deno.test("the extended deadline gives up on the step that is stuck", async () => {
  assert.equal(
    await example("extend_deadline").succeeds(),
    "connect: done\ndownload: done\nverify: stuck, giving up\n",
  );
});

Deno.test("a child is killed at its CPU budget, and not within it", async () => {
  for (const args of [[], ["sha256sum", "/dev/zero"]]) {
    const output = await example("cpu_budget", args).succeeds();
    assert.ok(Number(/killed after (\d+) ms/.exec(output)[1]) >= 200);
  }
  assert.equal(
    await example("cpu_budget", ["sleep", "0.3"]).succeeds(),
    "finished within its budget (children are not counted)\n",
  );
});

Deno.test("a resumed schedule accounts for the ticks that it was away for", async () => {
  using dir = tempDir();
  const run = async () =>
    [...(await example("resume", [], dir.path).succeeds()).matchAll(
      /tick (\d+), (\d+) missed/g,
    )]
      .map(([, count, missed]) => ({
        count: Number(count),
        missed: Number(missed),
      }));
  const before = await run();
  await delay(250);
  const [resumed] = await run();
  assert.ok(resumed.missed >= 1);
  assert.equal(resumed.count, before.at(-1).count + 1 + resumed.missed);
});

testUnless(
  !works("strace", "true") && "strace is not installed, or may not trace",
  "a schedule survives being killed at each step of saving",
  async () => {
    using dir = tempDir();
    await example("resume", [], dir.path).succeeds();
    const files = ["state.json", "state.json.new"].flatMap((
      name,
    ) => ["-P", name, "-P", `${dir.path}/${name}`]);
    for (const calls of ["write", "fsync", "/^rename"]) {
      const killer = [
        "strace",
        "-f",
        ...files,
        "-e",
        `inject=${calls}:signal=KILL`,
      ];
      assert.equal(
        (await example("resume", [], dir.path, killer).ends()).signal,
        "SIGKILL",
        calls,
      );
      const [, count] = /tick (\d+)/.exec(
        await example("resume", [], dir.path).succeeds(),
      );
      assert.ok(Number(count) > 3);
    }
  },
);

Deno.test("the server with deadlines serves and times out on one kernel timer", async () => {
  await using server = example("deadline_server", ["0"]);
  const [, url] = await server.prints(/listening on (\S+)/);
  const status = async (path) => {
    const response = await fetch(url + path);
    await response.text();
    return response.status;
  };
  const slow = Array.from({ length: 100 }, () => status("/?work=1e9"));
  assert.deepEqual(new Set(await Promise.all(slow)), new Set([504]));
  for (let round = 0; round < 100; round++) {
    assert.equal(await status("/"), 200);
  }
  const { served, timedOut, samples, missed } =
    await (await fetch(`${url}/stats`)).json();
  assert.deepEqual([served, timedOut, kernelTimers(server.pid).length], [
    100,
    100,
    1,
  ]);
  assert.ok(samples + missed >= 99);

  await stall(server, 300);
  await eventually(async () => {
    const stats = await (await fetch(`${url}/stats`)).json();
    assert.ok(stats.worstLagMs >= 200 && stats.missed >= missed + 20);
  });
});

Deno.test("the MIDI clock sends every pulse, also through a stall past its end", async () => {
  for (const isStalled of [false, true]) {
    const started = performance.now();
    await using clock = example("midi_clock", ["4"]);
    await clock.prints(/beat 1\n/);
    if (isStalled) await stall(clock, 2000);
    assert.equal(
      await clock.succeeds(),
      "beat 1\nbeat 2\nbeat 3\nbeat 4\n96 pulses\n",
    );
    // No faster than the last tempo.
    assert.ok(performance.now() - started >= 4 * 60_000 / 133.3);
  }
});

Deno.test("the daily job runs once a day across both daylight-saving changes", async () => {
  for (
    const [from, expected] of Object.entries({
      "2027-03-27T00:00Z": [
        "03-27T02:30:00+01:00",
        "03-28T03:30:00+02:00",
        "03-29T02:30:00+02:00",
      ],
      "2027-10-30T00:00Z": [
        "10-30T02:30:00+02:00",
        "10-31T02:30:00+02:00",
        "11-01T02:30:00+01:00",
      ],
    })
  ) {
    using clock = new FakeClock({ wallTime: Temporal.Instant.from(from) });
    const runs = [];
    (async () => {
      for await (const due of daily("02:30", "Europe/Berlin")) {
        runs.push(String(due).slice(5, 25));
      }
    })();
    await clock.advance({ days: 3 });
    assert.deepEqual(runs, expected);
  }
});

Deno.test("the daily job runs once for a stall of several days", async () => {
  using clock = new FakeClock({ wallTime: Date.UTC(2027, 0, 1) });
  const days = [];
  (async () => {
    for await (const { day } of daily("02:30", "UTC")) days.push(day);
  })();
  await clock.stall({ days: 3 });
  await clock.advance({ days: 2 });
  assert.deepEqual(days, [1, 4, 5]);
});

Deno.test("the daily job stops at its signal", async () => {
  using clock = new FakeClock();
  const stop = new AbortController();
  const next = daily("02:30", "Europe/Berlin", stop.signal).next();
  stop.abort(new Error("shutdown"));
  await assert.rejects(next, /shutdown/);
  assert.equal(clock.openTimers, 0);
});

Deno.test("ticks arrive as server-sent events, with their nanoseconds whole and a stall counted", async () => {
  await using server = example("tick_events", ["0"]);
  const [, url] = await server.prints(/listening on (\S+)/);
  let text = "";
  for await (
    const chunk of (await fetch(url)).body.pipeThrough(new TextDecoderStream())
  ) {
    if (text === "") await stall(server, 400);
    if (/"overrun":[1-9][^]*(\n\n[^]*){3}/.test(text += chunk)) break;
  }
  const revive = (_, value) =>
    typeof value === "string" ? BigInt(value) : value;
  const ticks = text.match(/(?<=^data: ).*(?=\n)/gm).map((json) =>
    JSON.parse(json, revive)
  );
  ticks.forEach(gridCheck(100n * MS));
  assert.equal(ticks[2].scheduled % (100n * MS), 0n);
});

Deno.test("the rate limiter serves in order, and keeps only five tokens", async () => {
  const lines = (await example("rate_limiter").succeeds()).trim().split("\n");
  assert.equal(lines.length, 15);
  lines.forEach((line, index) => {
    const [, request, after] = /request (\d+) after (\d+)/.exec(line);
    assert.equal(Number(request), index + 1);
    // The sixth token may come at any moment.
    assert.ok(Number(after) >= (index - 5) * 20, line);
  });
});

Deno.test("the server with a watchdog exits when a request hangs", async () => {
  await using server = example("watchdog_server", ["0"]);
  const [, url] = await server.prints(/listening on (\S+)/);
  // A stop of the whole process is no hang, even if it outlasts the limit.
  await stall(server, 2600);
  assert.equal(await (await fetch(url)).text(), "ok\n");
  await assert.rejects(fetch(`${url}/hang`));
  const { code, stderr } = await server.ends();
  assert.equal(code, 124);
  assert.match(stderr, /^ktimer watchdog "server": unfed for \d+ ms/);
});

Deno.test("the metrics page weighs a stall by its length, and then forgets it", async () => {
  await using server = example("lag_metrics", ["0"]);
  const [, url] = await server.prints(/listening on (\S+)/);
  const get = async (path) => await (await fetch(url + path)).text();
  async function scrape() {
    const [median, , worst, sum, count] = (await get("/metrics")).trim()
      .split("\n").slice(1).map((line) => Number(line.split(" ")[1]));
    return { median, worst, sum, count };
  }
  // On a loaded machine, the time between the scrapes may be mostly idle.
  const stalled = await eventually(async () => {
    const before = await scrape();
    await get("/block");
    await delay(20);
    const after = await scrape();
    // Less one period, and the histogram's rounding.
    assert.ok(after.worst >= 0.189 && after.median >= 0.02);
    assert.ok(after.count - before.count >= 20);
    assert.ok(after.sum - before.sum >= 1.89);
    return after;
  });
  await eventually(async () => {
    const { worst, count } = await scrape();
    assert.ok(worst < 0.189 && count > stalled.count);
  });
});
