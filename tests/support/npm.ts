// Programs from npm, and projects that have installed the tarball.

import { lacks } from "../deploy/main_job.ts";
import { deno, IS_DENO_2_8, ROOT, start, tempDir } from "./subprocess.ts";

/** A reason to skip what needs npm and the tarball. */
export const obstacle = (IS_DENO_2_8 && "packing needs Deno 2.9") ||
  lacks("npx");

/** What a shell command prints with this npm package at hand, or undefined if npm cannot supply it. */
export async function askWith(specifier, command) {
  if (obstacle) return undefined;
  using dir = tempDir();
  const asking = start(["npx", "-y", `--package=${specifier}`, "-c", command], {
    cwd: dir.path,
  }).succeeds();
  const isOptional = !Deno.env.get("KTIMER_NEEDS_RUNTIMES");
  return (await (isOptional ? asking.catch(() => {}) : asking))?.trim();
}

/** Its path, or undefined if npm cannot supply it. */
export const fetchProgram = (specifier, name) =>
  askWith(specifier, `command -v ${name}`);

/** Returns the tarball's path. */
export async function packInto(dir) {
  const packing = deno(["run", "-A", "tools/pack.ts", dir.path], { cwd: ROOT });
  return (await packing.succeeds()).trim();
}

/** Makes the folder a project that has installed the tarball. */
export async function installTarball(dir, packages = [], manifest = {}) {
  const tarball = await packInto(dir);
  dir.write("package.json", JSON.stringify(manifest));
  const flags = ["--prefer-offline", "--no-audit"];
  await start(["npm", "install", ...flags, tarball, ...packages], {
    cwd: dir.path,
  }).succeeds();
}
