// The module that embeds the library: how it is written, how it loads, and its faults.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { EMBEDDED_MODULE } from "../../tools/embedded_module.ts";
import { commitAll, git } from "../support/git.ts";
import {
  deno,
  LIBRARY,
  MOD,
  ROOT,
  tempDir,
  testUnless,
} from "../support/subprocess.ts";
import {
  assertRefused,
  assertSteady,
  copyPackage,
  copySource,
  EMPTY_MODULE,
  entryFiles,
  lacks,
  mainJob,
  orderJob,
} from "./main_job.ts";

testUnless(
  lacks("git") || (!existsSync(`${ROOT}/.git`) && "this is no repository"),
  "the embedded module is committed empty",
  async () => {
    const committed = await git(ROOT, "show", `:${EMBEDDED_MODULE}`);
    assert.equal(committed.slice(0, 100), EMPTY_MODULE);
  },
);

Deno.test("no entry point has a top-level await, built or not, bundled or not", async () => {
  using dir = tempDir();
  const here = { cwd: dir.path };
  await copySource(`${dir.path}/unbuilt`);
  for (const root of [ROOT, `${dir.path}/unbuilt`]) {
    await assertSteady([orderJob(dir, entryFiles(root))], here);
    const exports = entryFiles(root).slice(0, -1)
      .map((file, index) => `export * as entry${index} from "${file}";`);
    const all = dir.write("all.js", exports.join(""));
    await deno(["bundle", "--output=bundle.js", all], here).succeeds();
    await assertSteady([orderJob(dir, ["../bundle.js"])], here);
  }
});

Deno.test("a bundle of an unbuilt checkout runs on web timers, and names the build", async () => {
  using dir = tempDir();
  const here = { cwd: dir.path };
  await copySource(`${dir.path}/unbuilt`);
  dir.write(
    "app.js",
    `import { now } from "./unbuilt/mod.ts";
    import { sleep, timerSource } from "./unbuilt/portable.ts";
    await sleep(1);
    if (timerSource() === "web") now();`,
  );
  await deno(["bundle", "--output=out.js", "app.js"], here).succeeds();
  await assertRefused(["--allow-ffi", "out.js"], here, "has not been built");
});

/** An unbuilt checkout that has been given a library. */
async function checkoutWithLibrary(folder) {
  await copySource(folder, {}, [
    "deno.json",
    "tools",
    ".gitignore",
    ".gitattributes",
  ]);
  await copyPackage(`${folder}/lib`, [LIBRARY]);
}

testUnless(
  lacks("git"),
  "a built clone is clean, passes fmt and lint, and pulls",
  async () => {
    using dir = tempDir();
    const [origin, clone] = [`${dir.path}/origin`, `${dir.path}/clone`];
    await checkoutWithLibrary(origin);
    await commitAll(origin);
    await git(dir.path, "clone", "origin", "clone");
    Deno.renameSync(`${origin}/lib`, `${clone}/lib`);
    await deno(["task", "embed"], { cwd: clone }).succeeds();
    for (const check of [["fmt", "--check"], ["lint"]]) {
      await deno([...check, EMBEDDED_MODULE], { cwd: clone }).succeeds();
    }
    dir.write("origin/news.txt", "");
    await commitAll(origin);
    await git(clone, "pull", "--rebase");
    assert.equal(await git(clone, "status", "--porcelain"), "");
    Deno.removeSync(`${clone}/lib`, { recursive: true });
    await assertSteady([
      "--allow-ffi",
      dir.write("app.js", mainJob("./clone/mod.ts")),
    ], { cwd: dir.path });
  },
);

testUnless(
  lacks("git"),
  "git can take a built clone back before the module, and pull a move of it",
  async () => {
    using dir = tempDir();
    const [origin, clone] = [`${dir.path}/origin`, `${dir.path}/clone`];
    dir.write("origin/first.txt", "");
    await commitAll(origin);
    await checkoutWithLibrary(origin);
    await commitAll(origin);
    await git(dir.path, "clone", "origin", "clone");
    Deno.renameSync(`${origin}/lib`, `${clone}/lib`);
    await git(clone, "update-index", "--skip-worktree", EMBEDDED_MODULE);
    async function build() {
      await deno(["task", "embed"], { cwd: clone }).succeeds();
      assert.equal(await git(clone, "status", "--porcelain"), "");
    }

    await build();
    assert.match(await git(clone, "ls-files", "-v", EMBEDDED_MODULE), /^H /);
    await git(clone, "read-tree", "HEAD");
    await git(clone, "commit", "--all", "--allow-empty", "-m", "Nothing");
    assert.equal(
      await git(clone, "show", `HEAD:${EMBEDDED_MODULE}`),
      EMPTY_MODULE,
    );

    await git(clone, "checkout", "HEAD~2");
    assert.ok(!existsSync(`${clone}/src`));
    await git(clone, "checkout", "-");

    await build();
    await git(origin, "mv", "src/backends/kernel/loader", "src/loader");
    await commitAll(origin);
    await git(clone, "pull", "--rebase");
    assert.equal(await git(clone, "status", "--porcelain"), "");
    assert.ok(!existsSync(`${clone}/${EMBEDDED_MODULE}`));
  },
);

testUnless(
  lacks("git"),
  "without .gitattributes, a build warns and stages nothing",
  async () => {
    using dir = tempDir();
    await checkoutWithLibrary(dir.path);
    Deno.removeSync(`${dir.path}/.gitattributes`);
    await commitAll(dir.path);
    const { stderr } = await deno(["task", "embed"], { cwd: dir.path }).ends();
    assert.match(stderr, /do not commit it/);
    assert.equal(
      await git(dir.path, "status", "--porcelain"),
      ` M ${EMBEDDED_MODULE}\n`,
    );
  },
);

testUnless(
  lacks("git"),
  "a build hides nothing in another project's repository",
  async () => {
    using dir = tempDir();
    await checkoutWithLibrary(`${dir.path}/vendor`);
    await commitAll(dir.path);
    await deno(["task", "embed"], { cwd: `${dir.path}/vendor` }).succeeds();
    assert.equal(
      await git(dir.path, "status", "--porcelain"),
      ` M vendor/${EMBEDDED_MODULE}\n`,
    );
  },
);

Deno.test("a build needs no git, and says what is then left to do", async () => {
  using dir = tempDir();
  await checkoutWithLibrary(dir.path);
  Deno.mkdirSync(`${dir.path}/.git`);
  const here = { cwd: dir.path, env: { PATH: "/nonexistent" } };
  const { code, stderr } = await deno(["run", "-A", "tools/embed.ts"], here)
    .ends();
  assert.equal(code, 0, stderr);
  assert.match(stderr, /do not commit it/);
  Deno.removeSync(`${dir.path}/lib`, { recursive: true });
  await assertSteady(
    ["--allow-ffi", dir.write("app.js", mainJob("./mod.ts"))],
    here,
  );
});

const script = (text) =>
  new Response(text, { headers: { "content-type": "text/javascript" } });

/** What both entry points make of a checkout whose server gives this for the module. */
async function servedWith(answer, flags = ["--allow-ffi"]) {
  using dir = tempDir();
  const address = { hostname: "127.0.0.1", port: 0, onListen() {} };
  await using server = Deno.serve(address, ({ url }) => {
    const { pathname } = new URL(url);
    if (pathname === `/${EMBEDDED_MODULE}`) return answer();
    return new Response(Deno.readFileSync(new URL(`.${pathname}`, MOD)), {
      headers: { "content-type": "text/typescript" },
    });
  });
  const host = `127.0.0.1:${server.addr.port}`;
  const file = dir.write(
    "app.js",
    `import { sleep } from "http://${host}/mod.ts";
    import { timerSource } from "http://${host}/portable.ts";
    const source = timerSource();
    const { code, message, cause } = await sleep(1).catch((error) => error);
    console.log(JSON.stringify({ source, code, message, cause: cause?.message }));`,
  );
  const env = { DENO_DIR: `${dir.path}/cache`, NO_PROXY: "127.0.0.1" };
  const args = ["run", "--no-config", `--allow-import=${host}`, ...flags, file];
  const { code, stdout, stderr } = await deno(args, { env }).ends();
  return code === 0 ? JSON.parse(stdout) : { stderr };
}

Deno.test("a server of an unbuilt checkout gives a library that is not built", async () => {
  const { source, code, message } = await servedWith(() =>
    script(EMPTY_MODULE)
  );
  assert.deepEqual([source, code], ["web", "ENOENT"]);
  assert.match(message, /has not been built/);
});

for (
  const [fault, answer] of Object.entries({
    refused: () => new Response(null, { status: 403 }),
    "cut short": () => script('export default { x86_64: "AA'),
    empty: () => script(""),
  })
) {
  Deno.test(`an embedded module that is ${fault} fails the import, by name`, async () => {
    const { stderr } = await servedWith(answer);
    assert.match(stderr, /embedded_libraries\.js/);
  });
}

const GARBLED = { [Deno.build.arch]: "?" };
const garbled = () => script(`export default ${JSON.stringify(GARBLED)}`);

Deno.test("an embedded copy that is garbled is an error with its cause, in both entry points", async () => {
  const { source, code, message, cause } = await servedWith(garbled);
  assert.deepEqual([source, code], ["kernel", "EIO"]);
  assert.match(cause, /base64/i);
  assert.ok(message.includes(cause), message);
  assert.match(message, /--reload/);
});

Deno.test("a garbled embedded copy is no matter to a program that would not use it", async () => {
  const { source, code } = await servedWith(garbled, []);
  assert.deepEqual([source, code], ["web", "EACCES"]);

  using dir = tempDir();
  await copySource(`${dir.path}/copy`, GARBLED);
  await copyPackage(`${dir.path}/copy/lib`, [LIBRARY]);
  const file = dir.write("app.js", mainJob("./copy/mod.ts"));
  await assertSteady(["--no-config", "--allow-ffi", file]);
});
