// Each example runs with the permissions that its own first lines give.

import assert from "node:assert/strict";
import { delay } from "./support/scope.ts";
import { deno, ROOT, tempDir } from "./support/subprocess.ts";

function example(name, args = [], cwd = ROOT) {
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
  ], { cwd });
}

Deno.test("the simulation takes every step, in fewer frames", async () => {
  const [, steps, frames] = /(\d+) steps and (\d+) frames/.exec(
    await example("simulation").succeeds(),
  );
  // The least n with 9.81 × 0.002² × n(n + 1) / 2 ≥ 1.
  assert.equal(Number(steps), 226);
  assert.ok(Number(frames) < 226);
});

Deno.test("the UDP sender is never ahead of its pace", async () => {
  const [, packets, micros] = /(\d+) packets in (\d+)/.exec(
    await example("paced_udp").succeeds(),
  );
  assert.equal(Number(packets), 200);
  assert.ok(Number(micros) >= 200 * 500);
});

Deno.test("the server beats on whole seconds, and shuts down gracefully", async () => {
  await using server = example("heartbeat_server", ["0"]);
  const [, url] = await server.prints(/listening on (\S+)\nbeat /);
  assert.match((await (await fetch(url)).json()).lastBeat, /:\d\dZ$/);
  server.kill("SIGTERM");
  assert.match(await server.succeeds(), /stopped\n$/);
});

Deno.test("the watchdog gives up on the step that is stuck", async () => {
  assert.equal(
    await example("watchdog").succeeds(),
    "connect: done\ndownload: done\nverify: stuck, giving up\n",
  );
});

Deno.test("a child is killed at its CPU budget, and not within it", async () => {
  assert.ok(
    Number(
      /killed after (\d+) ms/.exec(await example("cpu_budget").succeeds())[1],
    ) >= 200,
  );
  assert.equal(
    await example("cpu_budget", ["sleep 0.3"]).succeeds(),
    "finished within its budget\n",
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
