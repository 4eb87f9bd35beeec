// Writes the npm tarball to dist/, or to the folder that an argument names.

import { cpSync, globSync } from "node:fs";
import { dirname, relative, resolve } from "node:path";
import manifest from "../deno.json" with { type: "json" };
import { ROOT } from "./checkout.ts";
import { outputOf, runTool } from "./run_tool.ts";

const ENGINES = { node: ">=22", deno: ">=2.8" };

/** GNU tar's flags for an archive that tells nothing of who made it, or when. */
const REPEATABLE = ["--sort=name", "--mtime=@0", "--owner=0", "--group=0"];

/** A type that a compiler cannot find is an error, or under skipLibCheck is `any`. */
function supplyGlobals(folder: string): void {
  for (const file of globSync("**/*.d.ts", { cwd: folder })) {
    const top = relative(dirname(file), ".") || ".";
    Deno.writeTextFileSync(
      `${folder}/${file}`,
      `\nimport type { AbortSignal, URL } from "${top}/globals.js";\n`,
      { append: true },
    );
  }
  cpSync(`${ROOT}/tools/globals.d.ts`, `${folder}/globals.d.ts`);
}

export function pack(folder = "dist"): string {
  if (Deno.version.deno.startsWith("2.8.")) {
    throw new Error(
      "Cannot pack: Deno 2.8 leaves the library out; use Deno 2.9.",
    );
  }
  const name = manifest.name.slice(1).replace("/", "-");
  const tarball = `${folder}/${name}-${manifest.version}.tgz`;
  Deno.mkdirSync(folder, { recursive: true });
  const stage = Deno.makeTempDirSync({ prefix: "ktimer-pack-" });
  try {
    const flags = ["--allow-dirty", "--no-source-maps"];
    outputOf(
      Deno.execPath(),
      ["pack", ...flags, `--output=${stage}/bare.tgz`],
      { cwd: ROOT },
    );
    // `deno pack` has no way to name the engines, so add them to what it wrote.
    outputOf("tar", ["-xzf", "bare.tgz"], { cwd: stage });
    const file = `${stage}/package/package.json`;
    const fields = {
      ...JSON.parse(Deno.readTextFileSync(file)),
      engines: ENGINES,
    };
    Deno.writeTextFileSync(file, `${JSON.stringify(fields, null, 2)}\n`);
    supplyGlobals(`${stage}/package`);
    // `deno pack` leaves out TypeScript that no export imports, but the docs link to these.
    cpSync(`${ROOT}/examples`, `${stage}/package/examples`, {
      recursive: true,
    });
    outputOf("tar", [...REPEATABLE, "-czf", resolve(tarball), "package"], {
      cwd: stage,
    });
  } finally {
    Deno.removeSync(stage, { recursive: true });
  }
  return tarball;
}

if (import.meta.main) await runTool(() => console.log(pack(Deno.args[0])));
