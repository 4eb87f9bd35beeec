// The package as JSR would serve it, with the commands and grants of docs/deploy.md.

import assert from "node:assert/strict";
import { publishToMock } from "../support/jsr.ts";
import { deno, tempDir } from "../support/subprocess.ts";
import { assertLinksLead } from "./links.ts";
import {
  assertRefused,
  assertSteady,
  ENTRY_NAMES,
  mainJob,
  NAME,
  orderJob,
  workerJob,
} from "./main_job.ts";

Deno.test("the package is uploaded to a mock of JSR, and installed from it", async (test) => {
  await using jsr = await publishToMock();
  using dir = tempDir();
  const here = { cwd: dir.path, env: jsr.env };
  const cli = (flag, ...args) =>
    deno(["run", "--no-prompt", flag, `${NAME}/cli`, ...args], here)
      .succeeds();
  dir.write("deno.json", "{}");
  await deno(["add", `jsr:${NAME}`], here).succeeds();
  const app = dir.write("app.ts", mainJob(NAME));

  await test.step("its docs have no dead link", () =>
    assertLinksLead(jsr.folder));

  await test.step("the main job needs a grant with no path", async () => {
    await assertSteady(["--allow-ffi", app], here);
    await assertRefused(
      ["--allow-ffi=.", app],
      here,
      "run with --allow-ffi,",
      "extract",
    );
  });

  await test.step("no entry point has a top-level await", () =>
    assertSteady([orderJob(dir, ENTRY_NAMES)], here));

  await test.step("a Worker needs read access to its own file alone", () =>
    assertSteady([
      "--allow-ffi",
      "--allow-read=worker.js",
      workerJob(dir, NAME),
    ], here));

  await test.step("a bundle runs", async () => {
    await deno(["bundle", "--output=out.js", app], here).succeeds();
    await assertSteady(["--allow-ffi", "out.js"], { cwd: dir.path });
  });

  await test.step("deno check knows its types", async () => {
    const typed = dir.write(
      "typed.ts",
      `${ENTRY_NAMES.map((name) => `import "${name}";`).join("")}
      import { sleep } from "${NAME}";
      sleep(Temporal.Duration.from("PT1S"));
      // @ts-expect-error: a string is no duration
      sleep("5s");`,
    );
    await deno(["check", "--all", app, typed], here).succeeds();
  });

  await test.step("the command line runs, and extracts a library for a scoped grant", async () => {
    const { library, flag } = JSON.parse(
      await cli("--allow-ffi", "doctor", "--json"),
    );
    assert.deepEqual([library.source, flag], ["embedded", "--allow-ffi"]);
    await cli("--allow-write=libktimer.so", "extract", "libktimer.so");
    const prelude = `load(new URL("./libktimer.so", import.meta.url));`;
    const named = dir.write("named.ts", mainJob(NAME, prelude));
    await assertSteady(["--allow-ffi=libktimer.so", named], here);
  });

  await test.step("a vendored copy needs the same grant", async () => {
    const config = JSON.parse(Deno.readTextFileSync(`${dir.path}/deno.json`));
    dir.write("deno.json", JSON.stringify({ ...config, vendor: true }));
    await deno(["install", "--entrypoint", app], here).succeeds();
    assert.ok(Deno.statSync(`${dir.path}/vendor`).isDirectory);
    await assertSteady(["--cached-only", "--allow-ffi", app], here);
    await assertRefused(
      ["--allow-ffi=vendor", app],
      here,
      "run with --allow-ffi,",
    );
  });
});
