// The copy of the library that `deno task build` puts into the module graph, so
// that it travels with remote imports, bundles and compiled binaries.
//
// The import is static, since a top-level await would make every module that imports
// ktimer asynchronous. So the module must always exist: it is committed empty, and the
// build overwrites it.

import embedded from "./embedded_libraries.js";
import { BUILD_COMMAND, loadError } from "./library_file.ts";

/** Base64 by architecture; empty in a checkout that has not been built. */
const libraries: Readonly<Record<string, string>> = embedded;

export function embeddedArchitectures(): string[] {
  return Object.keys(libraries);
}

/** Empty if none was built for this architecture. Throws if the copy is broken. */
export function embeddedLibrary(): Uint8Array<ArrayBuffer> {
  try {
    return Uint8Array.fromBase64(libraries[Deno.build.arch] ?? "");
  } catch (cause) {
    throw loadError(
      "EIO",
      `the embedded copy could not be read (${cause}); ` +
        "if it is downloaded, check its server and run again with --reload, " +
        `and otherwise run ${BUILD_COMMAND} in ktimer's checkout`,
      cause,
    );
  }
}
