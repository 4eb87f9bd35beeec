// Builds the native library into lib/, and embeds each one there in a module.
// An argument names a Rust target to cross-compile for.

import { checkPlatform } from "../src/backends/kernel/loader/platform.ts";
import { cargoBuild } from "./cargo.ts";

const LIB = new URL("../lib/", import.meta.url);
const LIBRARY_NAME = /^libktimer-(\w+)\.so$/;

/** By renaming, since a running program may have the old file mapped. */
function replace(name: string, content: Uint8Array): void {
  const draft = new URL(`${name}.${Deno.pid}.draft`, LIB);
  Deno.writeFileSync(draft, content);
  Deno.renameSync(draft, new URL(name, LIB));
}

function embedAll(): void {
  const libraries: Record<string, string> = {};
  const names = Array.from(Deno.readDirSync(LIB), ({ name }) => name).sort();
  for (const name of names) {
    const architecture = LIBRARY_NAME.exec(name)?.[1];
    if (architecture === undefined) continue;
    libraries[architecture] = Deno.readFileSync(new URL(name, LIB)).toBase64();
  }
  const write = (name: string, text: string) =>
    replace(name, new TextEncoder().encode(text));
  write(
    "embedded.js",
    '// @ts-self-types="./embedded.d.ts"\n' +
      `export default ${JSON.stringify(libraries)};\n`,
  );
  write(
    "embedded.d.ts",
    "declare const libraries: Record<string, string>;\nexport default libraries;\n",
  );
}

try {
  checkPlatform();
  const [target] = Deno.args;
  const built = cargoBuild("ktimer", target ? ["--target", target] : []);
  const architecture = target?.split("-")[0] ?? Deno.build.arch;
  Deno.mkdirSync(LIB, { recursive: true });
  replace(`libktimer-${architecture}.so`, Deno.readFileSync(built));
  embedAll();
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  Deno.exit(1);
}
