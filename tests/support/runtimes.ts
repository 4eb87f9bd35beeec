// Running a test in other runtimes, in a project that has installed the tarball.

import { lacks } from "../deploy/main_job.ts";
import {
  deno,
  IS_DENO_2_8,
  ROOT,
  start,
  tempDir,
  testUnless,
} from "./subprocess.ts";

const VERSIONS = { node: "22.23.3", bun: "1.5.0" };
const obstacle = (IS_DENO_2_8 && "packing needs Deno 2.9") || lacks("npx");

/** Its path, or undefined if npm cannot supply it. */
async function fetchRuntime(name) {
  if (obstacle) return undefined;
  using dir = tempDir();
  const command = [
    ...["npx", "-y", `--package=${name}@${VERSIONS[name]}`, "--"],
    ...[name, "-p", "process.execPath"],
  ];
  const asking = start(command, { cwd: dir.path }).succeeds();
  const isOptional = !Deno.env.get("KTIMER_NEEDS_RUNTIMES");
  return (await (isOptional ? asking.catch(() => {}) : asking))?.trim();
}

export const COMMANDS = {
  node: [await fetchRuntime("node")],
  bun: [await fetchRuntime("bun")],
  // With no grant for FFI, so that it uses web timers.
  deno: [Deno.execPath(), "run", "--no-prompt", "--allow-read", "--allow-env"],
};

/** A reason to skip what needs this runtime and the tarball. */
export function lacksRuntime(runtime) {
  return obstacle || (!COMMANDS[runtime][0] && `npm cannot supply ${runtime}`);
}

/** Makes the folder a project that has installed the tarball. */
export async function installTarball(dir, packages = [], manifest = {}) {
  const tarball = await deno(["run", "-A", "tools/pack.ts", dir.path], {
    cwd: ROOT,
  }).succeeds();
  dir.write("package.json", JSON.stringify(manifest));
  const flags = ["--prefer-offline", "--no-audit"];
  await start(["npm", "install", ...flags, tarball.trim(), ...packages], {
    cwd: dir.path,
  }).succeeds();
}

/** `body` gets the command that runs a file, and the project's folder. */
export function testInRuntimes(runtimes, name, body, packages = []) {
  for (const runtime of runtimes) {
    testUnless(lacksRuntime(runtime), `${runtime}: ${name}`, async () => {
      using dir = tempDir();
      await installTarball(dir, packages);
      await body(COMMANDS[runtime], dir);
    });
  }
}
