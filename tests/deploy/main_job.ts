// A user's program, and the places that it is run from.

import assert from "node:assert/strict";
import { EMBEDDED_MODULE } from "../../tools/embedded_module.ts";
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

/** A Worker whose first message is posted before its imports have run. */
export function workerJob(dir, specifier) {
  dir.write(
    "worker.js",
    `import { sleep } from "${specifier}";
    onmessage = ({ data }) => sleep(1).then(() => postMessage(data));`,
  );
  return dir.write(
    "workers.js",
    `
    for (let round = 0; round < 5; round++) {
      const worker = new Worker(import.meta.resolve("./worker.js"), { type: "module" });
      worker.postMessage(round);
      await new Promise((resolve) => worker.onmessage = resolve);
      worker.terminate();
    }
    console.log("steady");`,
  );
}

/** Every entry point of the files under this path or URL. */
export const entryFiles = (root) =>
  ["mod", "portable", "testing", "cli"].map((name) => `${root}/${name}.ts`);

export const NAME = "@ktimer/ktimer";
export const ENTRY_NAMES = ["", "/portable", "/testing", "/cli"].map((path) =>
  NAME + path
);

/** A top-level await in anything that the set-up imports would let the app run first. */
export function orderJob(dir, specifiers) {
  const imports = specifiers.map((specifier) => `import "${specifier}";`);
  dir.write("order/setup.js", `${imports.join("")} globalThis.isSetUp = true;`);
  dir.write(
    "order/app.js",
    `console.log(globalThis.isSetUp ? "steady" : "out of order");`,
  );
  return dir.write("order/main.js", `import "./setup.js"; import "./app.js";`);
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

/** The embedded module as it is committed. */
export const EMPTY_MODULE = "export default {};\n";

/** The source with no lib/, and with these libraries embedded: base64 by architecture. */
export async function copySource(to, libraries = {}, others = []) {
  const sources = PACKAGE_FILES.filter((path) => /\.ts$|^src$/.test(path));
  await copyPackage(to, [...sources, ...others]);
  Deno.writeTextFileSync(
    `${to}/${EMBEDDED_MODULE}`,
    `export default ${JSON.stringify(libraries)};\n`,
  );
}

/** A reason to skip, if a command is not installed. */
export function lacks(command) {
  try {
    new Deno.Command(command, { args: ["--version"] }).outputSync();
  } catch {
    return `${command} is not installed`;
  }
}
