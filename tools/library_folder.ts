// lib/: the native libraries, and the modules that are made from them.

import { existsSync } from "node:fs";
import { replaceFile, ROOT } from "./checkout.ts";
import { embed } from "./embedded_module.ts";

export const LIB = `${ROOT}/lib`;
const LIBRARY_NAME = /^libktimer-(\w+)\.so$/;

/**
 * deno.json exports it, so a bare `deno publish` fails in an unbuilt clone. So would
 * the no-slow-types lint, which is therefore left to the tests' dry runs.
 */
export const MARKER = {
  name: "built.ts",
  text:
    "/**\n * Empty, and not for use: it shows that the package was built.\n *\n * @module\n */\nexport {};\n",
};

function libraryFiles(): [architecture: string, file: string][] {
  return Array.from(Deno.readDirSync(LIB), ({ name }) => name).sort()
    .flatMap((name): [string, string][] => {
      const architecture = LIBRARY_NAME.exec(name)?.[1];
      return architecture ? [[architecture, `${LIB}/${name}`]] : [];
    });
}

/** The libraries in lib/, by architecture. */
export function installed(): Map<string, Uint8Array> {
  const files = existsSync(LIB) ? libraryFiles() : [];
  return new Map(files.map(([name, file]) => [name, Deno.readFileSync(file)]));
}

/** Images by architecture. `alone` removes those of any other. */
export function install(images: Map<string, Uint8Array>, alone = false): void {
  Deno.mkdirSync(LIB, { recursive: true });
  for (const [architecture, file] of alone ? libraryFiles() : []) {
    if (!images.has(architecture)) Deno.removeSync(file);
  }
  for (const [architecture, image] of images) {
    replaceFile(`lib/libktimer-${architecture}.so`, image);
  }
  embed(installed());
  replaceFile(`lib/${MARKER.name}`, MARKER.text);
}
