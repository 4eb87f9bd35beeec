// Running a test in other runtimes, in a project that has installed the tarball.

import { askWith, installTarball, obstacle } from "./npm.ts";
import { tempDir, testUnless } from "./subprocess.ts";

const VERSIONS = { node: "22.23.3", bun: "1.5.0" };

/** Its path, or undefined if npm cannot supply it. */
const fetchRuntime = (name) =>
  askWith(`${name}@${VERSIONS[name]}`, `${name} -p process.execPath`);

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
