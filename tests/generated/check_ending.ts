// Whether a program ends as its twin does, in real processes.

import assert from "node:assert/strict";
import { lacksAlarms } from "../support/alarms.ts";
import { installTarball } from "../support/npm.ts";
import { COMMANDS, lacksRuntime } from "../support/runtimes.ts";
import { ROOT, start, tempDir } from "../support/subprocess.ts";

const PROCESS = `${ROOT}/tests/generated/process.mjs`;
const DENO = [Deno.execPath(), "run", "--no-config", "--no-prompt", "-A"];

/** Deno and Node each print an uncaught error with its stack. */
const UNCAUGHT = /(on purpose|AbortError)[^]*\n +at /;

const NO_NODE = lacksRuntime("node");
const NO_ALARMS = lacksAlarms();

/** What this machine cannot check, and why. */
export const LEFT_OUT = [
  NO_NODE && `skipped in Node: ${NO_NODE}`,
  NO_ALARMS && `plain clocks stand in for alarm clocks: ${NO_ALARMS}`,
].filter(Boolean);

/** Node runs the tarball, which is installed for the first recipe that needs it. */
export function endingChecker() {
  const dir = tempDir();
  const nodeEntry = dir.write(
    "entry.mjs",
    `export * from "@ktimer/ktimer/portable";`,
  );
  let installing;

  async function setUp(route) {
    if (route === "web in Deno") {
      return [[...DENO, "--deny-ffi"], `${ROOT}/portable.ts`];
    }
    if (route !== "web in Node") return [DENO, `${ROOT}/mod.ts`];
    await (installing ??= installTarball(dir));
    return [COMMANDS.node, nodeEntry];
  }

  async function endingOf(command, recipe, entry) {
    const args = [PROCESS, JSON.stringify(recipe), entry];
    const { code, signal, stdout, stderr } = await start(
      [...command, ...args],
      { timeLimit: 60_000 },
    )
      .ends();
    const uncaught = UNCAUGHT.exec(stderr)?.[1];
    const error = uncaught ? `printed ${uncaught}` : stderr;
    return { code, signal, stdout, error };
  }

  return {
    async check(recipe) {
      if (recipe.route === "web in Node" && NO_NODE) return;
      if (NO_ALARMS) {
        recipe = { ...recipe, clock: recipe.clock.replace("-alarm", "") };
      }
      const [command, entry] = await setUp(recipe.route);
      const twin = await endingOf(command, recipe, "twin");
      assert.match(twin.stdout, /^ending\n/);
      assert.deepEqual(await endingOf(command, recipe, entry), twin);
    },
    [Symbol.dispose]: dir[Symbol.dispose],
  };
}
