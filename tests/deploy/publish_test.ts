// What may be published. Every run here is a dry run, in a copy of the package.

import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import manifest from "../../deno.json" with { type: "json" };
import { ABI_VERSION } from "../../src/backends/kernel/symbols.ts";
import { EMBEDDED_MODULE } from "../../tools/embedded_module.ts";
import { commitAll } from "../support/git.ts";
import { deno, LIBRARY, tempDir, testUnless } from "../support/subprocess.ts";
import { copySource, EMPTY_MODULE, lacks } from "./main_job.ts";

const OTHERS = manifest.publish.include.filter((path) =>
  !/\.ts$|^(src|lib)$/.test(path)
);
const SONAME = `libktimer.so.${ABI_VERSION}`;
const DRY_RUN = ["publish", "--dry-run", "--allow-dirty"];

/** As much of a library as the check reads, since a real release needs zig. */
function library(machine, names = [SONAME, "GLIBC_2.25"]) {
  const image = new TextEncoder().encode(
    `${"\x7fELF".padEnd(65, "\0")}${names.join("\0")}\0`,
  );
  image[18] = machine;
  return image;
}

const RELEASE = { x86_64: library(62), aarch64: library(183) };

async function checkout(dir, images) {
  await copySource(dir.path, {}, [...OTHERS, "tools"]);
  if (images === undefined) return;
  const { install } = await import(`${dir.path}/tools/library_folder.ts`);
  install(new Map(Object.entries(images)));
}

const publish = (dir) => deno(["task", ...DRY_RUN], { cwd: dir.path }).ends();

async function assertRefused(dir, pattern) {
  const { code, stderr } = await publish(dir);
  assert.equal(code, 1, stderr);
  assert.match(stderr, pattern);
  assert.match(stderr, /^Cannot publish: .*(`deno task release`|delete it)$/m);
}

Deno.test("the publish task sends both libraries of a release", async () => {
  using dir = tempDir();
  await checkout(dir, RELEASE);
  const { code, stderr } = await publish(dir);
  assert.equal(code, 0, stderr);
  for (const name of ["x86_64.so", "aarch64.so"]) {
    assert.match(stderr, new RegExp(`/lib/\\S*${name}`));
  }
  assert.ok(stderr.includes(EMBEDDED_MODULE), stderr);
});

Deno.test("the publish task refuses libraries that are not a release", async () => {
  const withArm = (aarch64) => ({ ...RELEASE, aarch64 });
  const cutShort = {
    ...RELEASE,
    [Deno.build.arch]: Deno.readFileSync(LIBRARY).slice(0, -1),
  };
  for (
    const [images, pattern] of [
      [undefined, /has no native library/],
      [{ x86_64: RELEASE.x86_64 }, /aarch64.so is missing.*rustup target add/],
      [withArm(RELEASE.x86_64), /another architecture/],
      [withArm(new Uint8Array()), /damaged/],
      [cutShort, /damaged/],
      [withArm(library(183, ["libktimer.so.0"])), /ABI version 0, not/],
      [withArm(library(183, [SONAME, "GLIBC_2.34"])), /needs glibc 2.34/],
    ]
  ) {
    using dir = tempDir();
    await checkout(dir, images);
    await assertRefused(dir, pattern);
  }
});

Deno.test("the publish task refuses stray, stale and missing files", async () => {
  using dir = tempDir();
  await checkout(dir, RELEASE);
  dir.write("lib/built.ts.1.draft", "");
  await assertRefused(dir, /draft is no part of a release/);
  Deno.removeSync(`${dir.path}/lib/built.ts`);
  await assertRefused(dir, /built.ts is missing/);
  dir.write(EMBEDDED_MODULE, EMPTY_MODULE);
  await assertRefused(dir, /embedded_libraries.js does not match/);
});

testUnless(
  lacks("git"),
  "a clean clone publishes a lib/ that another job built",
  async () => {
    using builder = tempDir();
    using dir = tempDir();
    await checkout(builder, RELEASE);
    await copySource(dir.path, {}, [
      ...OTHERS,
      "tools",
      ".gitignore",
      ".gitattributes",
    ]);
    await commitAll(dir.path);
    cpSync(`${builder.path}/lib`, `${dir.path}/lib`, { recursive: true });
    await deno(["task", "embed"], { cwd: dir.path }).succeeds();
    await deno(["task", "publish", "--dry-run", "--no-check"], {
      cwd: dir.path,
    }).succeeds();
  },
);

Deno.test("a bare deno publish fails in an unbuilt checkout, which still imports", async () => {
  using dir = tempDir();
  await checkout(dir);
  const here = { cwd: dir.path };
  const { code, stderr } = await deno(DRY_RUN, here).ends();
  assert.equal(code, 1);
  assert.match(stderr, /lib\/built\.ts/);
  const source = `import { timerSource } from "${manifest.name}/portable";
    console.log(timerSource());`;
  assert.equal(
    await deno(["run", "--check", dir.write("app.ts", source)], here)
      .succeeds(),
    "web\n",
  );
});
