// The grant and the command line that the docs give for node_modules, run by a shell
// as they stand there, under each package manager.

import assert from "node:assert/strict";
import { dirname } from "node:path";
import { fetchProgram, obstacle, packInto } from "../support/npm.ts";
import {
  deno,
  ROOT,
  start,
  tempDir,
  testUnless,
} from "../support/subprocess.ts";
import { mainJob, NAME } from "./main_job.ts";

const GRANT = `--allow-ffi="$(realpath node_modules/${NAME})"`;
const CLI = `deno run --allow-ffi node_modules/${NAME}/cli.js`;

const pnpm = await fetchProgram("pnpm@12.31.0", "pnpm");

Deno.test("the docs give that grant and that command, and never fetch ktimer from npm", () => {
  const [deploy, cli] = ["deploy", "cli"]
    .map((page) => Deno.readTextFileSync(`${ROOT}/docs/${page}.md`));
  assert.ok(deploy.includes(GRANT));
  assert.ok(cli.includes(CLI));
  assert.doesNotMatch(deploy + cli, /(npm:|npx )@ktimer/);
});

/** Each is [a reason to skip, how to install the tarball in the project]. */
const MANAGERS = {
  npm: [
    obstacle,
    (tarball, here) =>
      start(["npm", "install", "--offline", "--no-audit", tarball], here)
        .succeeds(),
  ],
  pnpm: [
    obstacle || (!pnpm && "npm cannot supply pnpm"),
    (tarball, here) =>
      start([pnpm, "add", "--offline", "--store-dir=../store", tarball], here)
        .succeeds(),
  ],
  "deno install": [obstacle, async (tarball, here) => {
    await start(["tar", "-xzf", tarball], { cwd: dirname(tarball) }).succeeds();
    Deno.writeTextFileSync(
      `${here.cwd}/package.json`,
      JSON.stringify({ dependencies: { [NAME]: "file:../package" } }),
    );
    await deno(["install"], here).succeeds();
  }],
};

for (const [manager, [skip, install]] of Object.entries(MANAGERS)) {
  testUnless(
    skip,
    `${manager}: the grant reaches the kernel, also through a link to the project`,
    async () => {
      using dir = tempDir();
      dir.write("release/package.json", "{}");
      await install(await packInto(dir), { cwd: `${dir.path}/release` });
      dir.write(
        "release/app.mjs",
        `import { timerSource } from "${NAME}/portable";
      console.log(timerSource()); ${mainJob(NAME)}`,
      );
      Deno.symlinkSync("release", `${dir.path}/current`);
      const env = {
        PATH: `${dirname(Deno.execPath())}:${Deno.env.get("PATH")}`,
      };
      const shell = (command) =>
        start(["sh", "-c", `cd current && ${command}`], { cwd: dir.path, env })
          .succeeds();
      assert.equal(
        await shell(`deno run --no-prompt ${GRANT} "$PWD/app.mjs"`),
        "kernel\nsteady\n",
      );
      const { library } = JSON.parse(await shell(`${CLI} doctor --json`));
      assert.equal(library.source, "beside module");
    },
  );
}
