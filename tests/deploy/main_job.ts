// A user's program, and the places that it is run from.

import assert from "node:assert/strict";
import { deno, ROOT, start } from "../support/subprocess.ts";

export const PACKAGE_FILES = [
  "deno.json",
  "mod.ts",
  "portable.ts",
  "testing.ts",
  "cli.ts",
  "src",
  "lib",
];

/** The README's example, checked. `prelude` may call `load`. */
export function mainJob(specifier, prelude = "") {
  return `import { load, Timer } from ${JSON.stringify(specifier)};
    ${prelude}
    using timer = new Timer({ clock: "monotonic" });
    timer.set({ value: { milliseconds: 1 }, interval: { microseconds: 250 } });
    let seen = 0;
    for await (const { count, overrun, scheduled, observed } of timer) {
      if (count !== (seen += 1 + overrun) || scheduled > observed) throw new Error("unsteady");
      if (count >= 40) break;
    }
    console.log("steady");`;
}

export async function assertSteady(args, options) {
  assert.equal(
    await deno(["run", "--no-prompt", ...args], options).succeeds(),
    "steady\n",
  );
}

export async function assertRefused(args, options, ...parts) {
  const { code, stderr } = await deno(["run", "--no-prompt", ...args], options)
    .ends();
  const message = /TimerError: .*/.exec(stderr)?.[0] ?? stderr;
  assert.equal(code, 1);
  for (const part of parts) {
    assert.ok(message.includes(part), `no ${part} in: ${message}`);
  }
}

export async function copyPackage(to, files = PACKAGE_FILES) {
  Deno.mkdirSync(to, { recursive: true });
  await start(["cp", "-r", ...files, to], { cwd: ROOT }).succeeds();
}

/** A reason to skip, if a command is not installed. */
export function lacks(command) {
  try {
    new Deno.Command(command, { args: ["--version"] }).outputSync();
  } catch {
    return `${command} is not installed`;
  }
}
