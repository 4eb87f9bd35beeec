// What serves the portable entry point. helpers_test.ts and ticker_test.ts have its rules.

import assert from "node:assert/strict";
import * as portable from "../../portable.ts";
import {
  deno,
  LIBRARY,
  NO_MOCK_TIMERS,
  ROOT,
  start,
  tempDir,
  testUnless,
} from "../support/subprocess.ts";
import { assertRefused, copyPackage, copySource, lacks } from "./main_job.ts";

const JOB = `
  const before = portable.now();
  portable.timeoutSignal(1e7);
  portable.sleep(2 ** 32, { persistent: false }).then(() => console.log("early"));
  portable.every(1, () => {}).unref();
  await portable.sleep(2);
  for await (const { count } of portable.interval(1)) if (count >= 3) break;
  if (portable.now() - before >= 5_000_000n) console.log(portable.timerSource());`;

function job(dir, { root = ROOT, prelude = "", rest = JOB } = {}) {
  return dir.write(
    "app.js",
    `import * as portable from "${root}/portable.ts";
    import * as main from "${root}/mod.ts"; ${prelude}; ${rest}`,
  );
}

const run = (flags, file, options) =>
  deno(["run", "--no-config", ...flags, file], options).succeeds();

Deno.test("it uses the kernel where that is granted, and web timers elsewhere", async () => {
  using dir = tempDir();
  for (
    const [flags, source] of [
      [["--allow-ffi"], "kernel"],
      [[`--allow-ffi=${ROOT}/lib`], "kernel"],
      [[], "web"],
      [[`--allow-ffi=${dir.path}`], "web"],
      [["--allow-ffi", "--deny-ffi"], "web"],
    ]
  ) assert.equal(await run(flags, job(dir)), `${source}\n`, String(flags));

  for (const os of ["darwin", "windows"]) {
    const prelude =
      `Object.defineProperty(Deno, "build", { value: { ...Deno.build, os: "${os}" } })`;
    assert.equal(await run(["-A"], job(dir, { prelude })), "web\n");
  }
  const root = `${dir.path}/unbuilt`;
  await copySource(root);
  assert.equal(await run(["-A"], job(dir, { root })), "web\n");
  const prelude = `main.load("${LIBRARY}")`;
  assert.equal(
    await run([`--allow-ffi=${LIBRARY}`], job(dir, { root, prelude })),
    "kernel\n",
  );
});

testUnless(lacks("script"), "it does not prompt on a terminal", async () => {
  using dir = tempDir();
  const command = `'${Deno.execPath()}' run --no-config ${job(dir)}`;
  assert.equal(
    await start(["script", "-qec", command, "/dev/null"]).succeeds(),
    "web\r\n",
  );
});

Deno.test("the main entry never falls back, even beside it", async () => {
  using dir = tempDir();
  const rest =
    `${JOB} await main.sleep(1).catch(({ code }) => console.log(code));`;
  assert.equal(await run([], job(dir, { rest })), "web\nEACCES\n");
});

Deno.test("load() makes sure of the kernel's timers, or names the flag", async () => {
  using dir = tempDir();
  const file = job(dir, { prelude: "main.load()" });
  assert.equal(await run([`--allow-ffi=${ROOT}`], file), "kernel\n");
  await assertRefused(
    [`--allow-ffi=${dir.path}`, file],
    { cwd: dir.path },
    "--allow-ffi=",
    LIBRARY,
  );
});

Deno.test("a library that is there but broken is an error", async () => {
  using dir = tempDir();
  const rest = `console.log(portable.timerSource());
    await portable.sleep(1).catch(({ code }) => console.log(code));`;
  const env = { KTIMER_LIBRARY: `${dir.path}/missing.so` };
  assert.equal(
    await run(["-A"], job(dir, { rest }), { env }),
    "kernel\nENOENT\n",
  );
  const root = `${dir.path}/copy`;
  await copyPackage(root);
  dir.write(
    `copy/lib/libktimer-${Deno.build.arch}.so`,
    "not a library ".repeat(10),
  );
  assert.equal(
    await run(["-A"], job(dir, { root, rest })),
    "kernel\nENOEXEC\n",
  );
});

testUnless(
  NO_MOCK_TIMERS,
  "web timers are not stopped by mock.timers",
  async () => {
    using dir = tempDir();
    const prelude = `import { mock } from "node:test"; mock.timers.enable()`;
    assert.equal(await run([], job(dir, { prelude })), "web\n");
  },
);

Deno.test("other clocks are refused by name, whatever serves it", async () => {
  const refusal = /TypeError.*"boottime" clock is not portable/;
  const options = { clock: "boottime" };
  assert.throws(() => portable.now("boottime"), refusal);
  assert.throws(() => portable.interval(1, options), refusal);
  assert.throws(() => portable.every(1, () => {}, options), refusal);
  assert.throws(() => portable.timeoutSignal(1, options), refusal);
  await assert.rejects(portable.sleep(1, options), refusal);
  await assert.rejects(portable.sleepUntil(1n, options), refusal);
});
