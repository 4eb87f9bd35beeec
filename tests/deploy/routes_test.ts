// Each way to install ktimer runs the main job from outside the checkout.

import assert from "node:assert/strict";
import { pathToFileURL } from "node:url";
import { ABI_VERSION } from "../../src/backends/kernel/symbols.ts";
import { EMBEDDED_MODULE } from "../../tools/embedded_module.ts";
import { commitAll, git } from "../support/git.ts";
import { packInto } from "../support/npm.ts";
import {
  deno,
  IS_DENO_2_8,
  MOD,
  OLDEST_DENO,
  ROOT,
  start,
  tempDir,
  testUnless,
} from "../support/subprocess.ts";
import { assertLinksLead } from "./links.ts";
import {
  assertRefused,
  assertSteady,
  copyPackage,
  EMPTY_MODULE,
  ENTRY_NAMES,
  entryFiles,
  lacks,
  mainJob,
  NAME,
  orderJob,
  workerJob,
} from "./main_job.ts";

const TOO_OLD = IS_DENO_2_8 &&
  "packing and linking need Deno 2.9";
const NO_TOOLS = { PATH: "/nonexistent" };
/** Not even root can create anything here. */
const UNWRITABLE = "/proc/nonexistent";

testUnless(
  TOO_OLD || lacks("npm"),
  "the npm tarball runs with a scoped grant and no Rust",
  async () => {
    using dir = tempDir();
    const here = { cwd: dir.path };
    await deno(["run", "-A", "tools/pack.ts", `${dir.path}/dist`], {
      cwd: ROOT,
    }).succeeds();
    const [tarball, ...others] = Deno.readDirSync(`${dir.path}/dist`);
    assert.deepEqual(others, []);
    dir.write("package.json", `{ "type": "module" }`);
    await start([
      "npm",
      "install",
      "--offline",
      "--no-audit",
      `./dist/${tarball.name}`,
    ], here).succeeds();

    const grant = "--allow-ffi=node_modules/@ktimer";
    await assertSteady([grant, dir.write("app.ts", mainJob(NAME))], {
      ...here,
      env: NO_TOOLS,
    });
    await assertSteady([grant, "--allow-read=.", workerJob(dir, NAME)], here);
    await assertSteady([orderJob(dir, ENTRY_NAMES)], here);
    const required = dir.write(
      "app.cjs",
      `const { sleep } = require("${NAME}");
    const { timerSource } = require("${NAME}/portable");
    require("${NAME}/testing");
    sleep(1).then(() => timerSource() === "kernel" && console.log("steady"));`,
    );
    await assertSteady([grant, "--allow-read=.", required], here);
    const typed = dir.write(
      "typed.ts",
      `
    import { type Expiration, Timer } from "${NAME}";
    import { FakeClock } from "${NAME}/testing";
    import { every, type TickerControl } from "${NAME}/portable";
    using _control: TickerControl = every({ hertz: 60 }, ({ count }) => count);
    import { main } from "${NAME}/cli";
    using _clock = new FakeClock();
    const timer = new Timer();
    const tick: Expiration | null = timer.poll();
    // @ts-expect-error: a string is no duration
    const _wrong = () => timer.set({ value: "1s" });
    if (tick === null && typeof main === "function") console.log("steady");`,
    );
    await assertSteady(["--check", typed], here);
    assert.match(
      await deno(["run", grant, `node_modules/${NAME}/cli.js`, "doctor"], here)
        .succeeds(),
      /node_modules/,
    );
    Deno.removeSync(
      `${dir.path}/node_modules/${NAME}/lib/libktimer-${Deno.build.arch}.so`,
    );
    await assertSteady(["--allow-ffi", "--allow-read=.", required], here);
  },
);

testUnless(
  TOO_OLD,
  "every relative link in the tarball's docs leads to a packed file",
  async () => {
    using dir = tempDir();
    await start(["tar", "-xzf", await packInto(dir)], { cwd: dir.path })
      .succeeds();
    assertLinksLead(`${dir.path}/package`);
  },
);

testUnless(
  TOO_OLD || lacks("git"),
  "a clone is built, linked and run with a scoped grant",
  async () => {
    using dir = tempDir();
    // A repository of the working tree, so that uncommitted changes are tested too.
    const origin = `${dir.path}/origin`;
    await git(dir.path, "init", "origin");
    await git(origin, `--work-tree=${ROOT}`, "add", "--all");
    await git(origin, "checkout-index", "--all");
    dir.write(`origin/${EMBEDDED_MODULE}`, EMPTY_MODULE);
    await commitAll(origin);
    await git(dir.path, "clone", `file://${origin}`, "ktimer");
    assert.throws(
      () => Deno.statSync(`${dir.path}/ktimer/lib`),
      Deno.errors.NotFound,
    );

    const env = { CARGO_TARGET_DIR: `${ROOT}/target/clone` };
    await deno(["task", "build"], {
      cwd: `${dir.path}/ktimer`,
      env,
      timeLimit: 600_000,
    }).succeeds();
    assert.equal(await git(`${dir.path}/ktimer`, "status", "--porcelain"), "");
    const here = { cwd: `${dir.path}/app` };
    dir.write("app/deno.json", "{}");
    await deno(["link", "../ktimer"], here).succeeds();
    await start(["sh", "-c", "! grep -rs npm: ."], here).succeeds();
    await assertSteady([
      "--check",
      "--allow-ffi=../ktimer/lib",
      dir.write("app/app.ts", mainJob(NAME)),
    ], here);
  },
);

Deno.test("an import over HTTP needs --allow-ffi and nothing else", async () => {
  using dir = tempDir();
  const { code, stderr } = await deno(
    ["publish", "--dry-run", "--allow-dirty"],
    { cwd: ROOT },
  ).ends();
  assert.equal(code, 0, stderr);
  const published = new Set(stderr.match(/file:\/\/\S+/g));
  await using server = Deno.serve({
    hostname: "127.0.0.1",
    port: 0,
    onListen() {},
  }, (request) => {
    const file = new URL(`.${new URL(request.url).pathname}`, MOD);
    if (!published.has(file.href)) return new Response(null, { status: 404 });
    const type = file.href.endsWith(".ts")
      ? "text/typescript"
      : "text/javascript";
    return new Response(Deno.readFileSync(file), {
      headers: { "content-type": type },
    });
  });
  const host = `127.0.0.1:${server.addr.port}`;
  const here = {
    cwd: dir.path,
    env: { ...NO_TOOLS, DENO_DIR: `${dir.path}/cache`, NO_PROXY: "127.0.0.1" },
  };
  const file = dir.write("app.ts", mainJob(`http://${host}/mod.ts`));
  const importing = `--allow-import=${host}`;
  await assertSteady([importing, "--allow-ffi", file], here);
  await assertSteady([
    importing,
    "--allow-ffi",
    "--allow-read=.",
    workerJob(dir, `http://${host}/mod.ts`),
  ], here);
  await assertSteady(
    [importing, orderJob(dir, entryFiles(`http://${host}`))],
    here,
  );
  await assertRefused([importing, file], here, "run with --allow-ffi,");
  await assertRefused(
    [importing, "--allow-ffi=.", file],
    here,
    "run with --allow-ffi,",
    "extract",
  );
});

Deno.test("a bundle runs after the package is gone, with an unwritable TMPDIR", async () => {
  using dir = tempDir();
  await copyPackage(`${dir.path}/package`);
  dir.write("app.ts", mainJob("./package/mod.ts"));
  await deno(["bundle", "--output=out/a/b/app.js", "app.ts"], { cwd: dir.path })
    .succeeds();
  Deno.removeSync(`${dir.path}/package`, { recursive: true });
  // Loading any of these would fail the run.
  for (
    const decoy of [
      `out/lib/libktimer-${Deno.build.arch}.so`,
      "out/libc.so.6",
      `out/libktimer.so.${ABI_VERSION}`,
    ]
  ) {
    dir.write(decoy, "decoy");
  }
  const there = {
    cwd: `${dir.path}/out`,
    env: { ...NO_TOOLS, TMPDIR: UNWRITABLE },
  };
  await assertSteady(["--allow-ffi", "a/b/app.js"], there);
  await assertRefused(
    ["--allow-ffi=.", "a/b/app.js"],
    there,
    "run with --allow-ffi,",
  );
});

Deno.test("a non-root user runs a checkout with spaces and non-ASCII letters in its path", async () => {
  using dir = tempDir();
  const checkout = `${dir.path}/Zeit für 時計 100% 'fine'/a,b`;
  await copyPackage(checkout);
  const file = dir.write(
    "app.ts",
    mainJob(`${pathToFileURL(checkout)}/mod.ts`),
  );
  // Root's own Deno may be somewhere that others cannot read.
  Deno.copyFileSync(Deno.execPath(), `${dir.path}/deno`);
  await start(["chmod", "-R", "a+rX", dir.path]).succeeds();
  const user = Deno.uid() === 0 ? { uid: 65534, gid: 65534 } : {};
  const run = (flag) =>
    start(["sh", "-c", `./deno run --no-prompt ${flag} ${file}`], {
      ...user,
      cwd: dir.path,
      env: { DENO_DIR: UNWRITABLE },
    });
  const [, flag] = /run with (--allow-ffi=.*)/.exec(
    (await run("").ends()).stderr,
  );
  assert.equal(await run(flag).succeeds(), "steady\n");
});

Deno.test("an extracted library runs under a permission set that names only it", async () => {
  using dir = tempDir();
  const here = { cwd: dir.path };
  await deno([
    "run",
    "--no-prompt",
    "--allow-write=libktimer.so",
    `${ROOT}/cli.ts`,
    "extract",
    "libktimer.so",
  ], here).succeeds();
  dir.write(
    "deno.json",
    JSON.stringify({ permissions: { server: { ffi: ["./libktimer.so"] } } }),
  );
  const prelude = `load(new URL("./libktimer.so", import.meta.url));`;
  await assertSteady(
    ["-P=server", dir.write("app.ts", mainJob(MOD, prelude))],
    here,
  );
  await assertRefused(
    ["-P=server", dir.write("other.ts", mainJob(MOD))],
    here,
    "--allow-ffi=",
  );
});

async function whyCompileFails() {
  using dir = tempDir();
  const { code, stderr } = await deno([
    "compile",
    "--output=probe",
    dir.write("probe.js", ""),
  ], { cwd: dir.path }).ends();
  if (code !== 0 && /denort/.test(stderr)) {
    return "Deno's denort runtime cannot be downloaded, and DENORT_BIN names none";
  }
}

testUnless(
  await whyCompileFails(),
  "a compiled binary is self-contained",
  async () => {
    using dir = tempDir();
    using elsewhere = tempDir();
    await copyPackage(`${dir.path}/package`);
    dir.write("app.ts", mainJob("./package/mod.ts"));
    await deno(["compile", "--allow-ffi", "--output=app", "app.ts"], {
      cwd: dir.path,
    }).succeeds();
    Deno.removeSync(`${dir.path}/package`, { recursive: true });
    Deno.renameSync(`${dir.path}/app`, `${elsewhere.path}/moved`);
    const there = {
      cwd: elsewhere.path,
      env: { ...NO_TOOLS, TMPDIR: UNWRITABLE },
    };
    assert.equal(
      await start([`${elsewhere.path}/moved`], there).succeeds(),
      "steady\n",
    );
  },
);

testUnless(
  !OLDEST_DENO && "KTIMER_OLDEST_DENO does not name a Deno 2.8.0",
  "the main job runs on Deno 2.8.0",
  async () => {
    using dir = tempDir();
    const run = (...args) =>
      start([OLDEST_DENO, ...args], { cwd: dir.path }).succeeds();
    assert.match(await run("--version"), /^deno 2\.8\.0 /);
    await copyPackage(`${dir.path}/package`);
    const file = dir.write("app.ts", mainJob("./package/mod.ts"));
    assert.equal(
      await run("run", "--no-prompt", "--allow-ffi=package", file),
      "steady\n",
    );
    Deno.removeSync(`${dir.path}/package/lib/libktimer-${Deno.build.arch}.so`);
    assert.equal(
      await run("run", "--no-prompt", "--allow-ffi", file),
      "steady\n",
    );
  },
);
