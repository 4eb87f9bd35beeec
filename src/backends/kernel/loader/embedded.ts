// The copy of the library that `deno task build` puts into the module graph, so
// that it travels with remote imports, bundles and compiled binaries.

import { libraries } from "./embedded_import.ts";
import { loadError } from "./library_file.ts";

/** A copy that is there but broken may be for any, so it counts as this one's. */
export function embeddedArchitectures(): string[] {
  return libraries instanceof Error
    ? [Deno.build.arch]
    : Object.keys(libraries);
}

/** Empty if none was built for this architecture. Throws if the copy is broken. */
export function embeddedLibrary(): Uint8Array<ArrayBuffer> {
  try {
    if (libraries instanceof Error) throw libraries;
    return Uint8Array.fromBase64(libraries[Deno.build.arch] ?? "");
  } catch (cause) {
    const [reason] = String(cause).split("\n");
    throw loadError(
      "EIO",
      `the embedded copy could not be read (${reason}); ` +
        "if it is downloaded, check its server and run again with --reload, " +
        "and otherwise restore lib/embedded.js",
      cause,
    );
  }
}
