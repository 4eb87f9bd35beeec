// lib/: the native libraries, and the module that embeds them.

import { existsSync } from "node:fs";

export const LIB = new URL("../lib/", import.meta.url);
const LIBRARY_NAME = /^libktimer-(\w+)\.so$/;

/** By renaming, since a running program may have the old file mapped. */
function replace(name: string, content: Uint8Array): void {
  const draft = new URL(`${name}.${Deno.pid}.draft`, LIB);
  Deno.writeFileSync(draft, content);
  Deno.renameSync(draft, new URL(name, LIB));
}

function libraryFiles(): [architecture: string, file: URL][] {
  return Array.from(Deno.readDirSync(LIB), ({ name }) => name).sort()
    .flatMap((name): [string, URL][] => {
      const architecture = LIBRARY_NAME.exec(name)?.[1];
      return architecture ? [[architecture, new URL(name, LIB)]] : [];
    });
}

/** The libraries in lib/, by architecture. */
export function installed(): Map<string, Uint8Array> {
  const files = existsSync(LIB) ? libraryFiles() : [];
  return new Map(files.map(([name, file]) => [name, Deno.readFileSync(file)]));
}

/** The text of each module that belongs beside these libraries, by file name. */
export function modulesFor(
  images: Map<string, Uint8Array>,
): Map<string, string> {
  // V8 does not compile a getter until it is used, which halves the import's cost.
  const getters = Array.from(
    images,
    ([name, image]) => `get ${name}() { return "${image.toBase64()}"; }`,
  );
  return new Map(Object.entries({
    "embedded.js": '// @ts-self-types="./embedded.d.ts"\n' +
      `export default { ${getters.join(", ")} };\n`,
    "embedded.d.ts":
      "declare const libraries: Record<string, string>;\nexport default libraries;\n",
    // deno.json exports it, so a bare `deno publish` fails in an unbuilt clone. So would
    // the no-slow-types lint, which is therefore left to the tests' dry runs.
    "built.ts":
      "/**\n * Empty, and not for use: it shows that the package was built.\n *\n * @module\n */\nexport {};\n",
  }));
}

/** Images by architecture. `alone` removes those of any other. */
export function install(images: Map<string, Uint8Array>, alone = false): void {
  Deno.mkdirSync(LIB, { recursive: true });
  for (const [architecture, file] of alone ? libraryFiles() : []) {
    if (!images.has(architecture)) Deno.removeSync(file);
  }
  for (const [architecture, image] of images) {
    replace(`libktimer-${architecture}.so`, image);
  }
  for (const [name, text] of modulesFor(installed())) {
    replace(name, new TextEncoder().encode(text));
  }
}
