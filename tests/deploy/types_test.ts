// ktimer passes its user's type check, whatever the user's compiler and options.

import manifest from "../../deno.json" with { type: "json" };
import { publishToMock } from "../support/jsr.ts";
import { fetchProgram, installTarball, obstacle } from "../support/npm.ts";
import {
  deno,
  ROOT,
  start,
  tempDir,
  testUnless,
} from "../support/subprocess.ts";

const TYPESCRIPT = { oldest: "5.9.3", newest: "7.1.2" };
const NODE_TYPES = ["@types/node@22.20.8", "@types/node@26.6.12"];
const POLYFILL = "@js-temporal/polyfill@0.5.1";
const MODULE = { type: "module" };

const STRICTEST = {
  ...manifest.compilerOptions,
  // Not in deno.json, since Deno adds unused imports to the examples in the docs.
  noUnusedLocals: true,
  // Not in deno.json, since it would change the emitted imports.
  verbatimModuleSyntax: true,
};
const LOOSEST = { strict: false, skipLibCheck: true };
/** Each finds errors in source that neither extreme does. One runs with each of `NODE_TYPES`. */
const MIXED = [
  { noImplicitAny: false },
  { strictNullChecks: false, noImplicitReturns: true },
];

// A type that has become `any` fails the check by leaving a directive unused.
const CONSUMER = `
  import * as main from "@ktimer/ktimer";
  import * as portable from "@ktimer/ktimer/portable";
  import { FakeClock, followFakeTimers } from "@ktimer/ktimer/testing";

  using clock = new FakeClock({ wallTime: new Date() });
  using following = followFakeTimers();
  using timer = new main.Timer({ clock: "realtime" });
  using signal = portable.timeoutSignal({ seconds: 1 });
  await using job = portable.every({ hertz: 60 }, ({ count }) => count);
  await main.sleep(1n, { signal });
  await timer.wait({ signal: job.signal });
  await clock.advance(5);
  for await (const tick of main.interval(1)) tick.scheduled satisfies bigint;
  new main.TimerError("failed", { code: "EIO", cause: signal.aborted });

  // @ts-expect-error
  main.sleep("5s");
  // @ts-expect-error
  portable.sleepUntil("noon");
  // @ts-expect-error
  clock.advance("5s");
  // @ts-expect-error
  main.sleep(1, { signal: {} });
  // @ts-expect-error
  main.load(5);
  // @ts-expect-error
  following.close();
  // @ts-expect-error
  job.signal.abort();
  // @ts-expect-error
  new main.TimerError("failed", { reason: 1 });`;

const WITH_WEB = `
  main.load(new URL("file:///libktimer.so"));
  main.sleep(1, { signal: new AbortController().signal });
  AbortSignal.any([signal, job.signal]);`;

const WITH_TEMPORAL = `
  main.sleep(Temporal.Duration.from("PT1S"));
  main.sleepUntil(Temporal.Now.instant());
  portable.interval(1, { start: Temporal.Now.zonedDateTimeISO() });
  // @ts-expect-error
  main.sleepUntil(Temporal.Now.plainDateISO());
  // @ts-expect-error
  main.sleepUntil(Temporal.Duration.from("PT1S"));
  // @ts-expect-error
  main.sleep(Temporal.Now.instant());`;

const WITH_POLYFILL = `
  import { Temporal } from "@js-temporal/polyfill";
  ${WITH_TEMPORAL}`;

/** With every global there, an `Instant` narrows to Temporal's own types. */
const WITH_ALL = `${WITH_WEB}${WITH_TEMPORAL}
  export const narrow = (at: main.Instant): Temporal.Instant | Temporal.ZonedDateTime | null =>
    typeof at === "object" && "epochNanoseconds" in at ? at : null;`;

const oldest = await fetchProgram(`typescript@${TYPESCRIPT.oldest}`, "tsc");
const newest = await fetchProgram(`typescript@${TYPESCRIPT.newest}`, "tsc");
const skip = obstacle || (!(oldest && newest) && "npm cannot supply tsc");

async function checkWithDeno(dir, compilerOptions) {
  const config = JSON.parse(Deno.readTextFileSync(`${dir.path}/deno.json`));
  dir.write("deno.json", JSON.stringify({ ...config, compilerOptions }));
  const file = dir.write(
    "app.ts",
    `import "@ktimer/ktimer/cli";${CONSUMER}${WITH_ALL}`,
  );
  await deno(["check", file], { cwd: dir.path }).succeeds();
}

async function checkWithTsc(tsc, dir, options, extra) {
  const compilerOptions = {
    ...options,
    target: "es2022",
    module: "nodenext",
    noEmit: true,
    skipDefaultLibCheck: true,
  };
  const files = [dir.write("app.ts", CONSUMER + extra)];
  const config = dir.write(
    "project.json",
    JSON.stringify({ compilerOptions, files }),
  );
  await start([tsc, "--project", config], { cwd: dir.path }).succeeds();
}

for (const [index, nodeTypes] of NODE_TYPES.entries()) {
  const mixed = MIXED[index];
  testUnless(skip, `a linked checkout checks with ${nodeTypes}`, async () => {
    using dir = tempDir();
    const here = { cwd: dir.path };
    dir.write("deno.json", "{}");
    await deno(["link", ROOT], here).succeeds();
    await deno(["add", "--dev", `npm:${nodeTypes}`], here).succeeds();
    for (const options of [STRICTEST, LOOSEST, mixed]) {
      await checkWithDeno(dir, options);
    }
  });

  testUnless(skip, `the tarball checks with ${nodeTypes}`, async () => {
    using dir = tempDir();
    await installTarball(dir, [nodeTypes], MODULE);
    dir.write("deno.json", "{}");
    await checkWithDeno(dir, STRICTEST);
    for (const options of [STRICTEST, LOOSEST]) {
      for (const tsc of [oldest, newest]) {
        const globals = { lib: ["es2022"], types: ["node"] };
        await checkWithTsc(tsc, dir, { ...options, ...globals }, WITH_WEB);
      }
    }
  });
}

testUnless(skip, "the tarball checks without Node's types", async () => {
  using dir = tempDir();
  await installTarball(dir, [POLYFILL], MODULE);
  for (const options of [STRICTEST, LOOSEST]) {
    const check = (tsc, lib, extra) =>
      checkWithTsc(tsc, dir, { ...options, lib, types: [] }, extra);
    await check(oldest, ["es2022"], WITH_POLYFILL);
    await check(newest, ["es2022"], WITH_POLYFILL);
    await check(newest, ["esnext", "dom"], WITH_ALL);
  }
});

// JSR makes its npm form from the upload much as `deno pack` does, and adds nothing.
testUnless(skip, "JSR's npm form checks with no global Temporal", async () => {
  using dir = tempDir();
  const here = { cwd: dir.path };
  await using jsr = await publishToMock();
  const tarball = `${dir.path}/jsr.tgz`;
  await deno(["pack", "--allow-dirty", `--output=${tarball}`], {
    cwd: jsr.folder,
  }).succeeds();
  dir.write("package.json", JSON.stringify(MODULE));
  const install = ["npm", "install", "--prefer-offline", "--no-audit"];
  await start([...install, tarball, POLYFILL, NODE_TYPES[0]], here).succeeds();
  const extra = WITH_WEB + WITH_POLYFILL;
  const withNode = { lib: ["es2022"], types: ["node"] };
  const withDom = { lib: ["es2022", "esnext.disposable", "dom"], types: [] };
  await checkWithTsc(oldest, dir, { ...LOOSEST, ...withNode }, extra);
  await checkWithTsc(oldest, dir, { ...STRICTEST, ...withDom }, extra);
  await checkWithTsc(newest, dir, { ...STRICTEST, ...withNode }, extra);
});
