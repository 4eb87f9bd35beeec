// The copy of the library that `deno task build` puts into the module graph, so
// that it travels with remote imports, bundles and compiled binaries.

import { libraries } from "./embedded_import.ts";

export function embeddedArchitectures(): string[] {
  return Object.keys(libraries);
}

/** Empty if none was built for this architecture. */
export function embeddedLibrary(): Uint8Array<ArrayBuffer> {
  return Uint8Array.fromBase64(libraries[Deno.build.arch] ?? "");
}
