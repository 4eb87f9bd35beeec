// The module is generated, so in a checkout it may be absent, and only a dynamic
// import can allow for that. `deno task pack` replaces this file with a static
// import, since require() refuses a top-level await.

/**
 * Base64 by architecture; empty in a checkout that has not been built. A failure is
 * kept for later, since the program may never need this copy.
 */
export const libraries: Readonly<Record<string, string>> | Error = await import(
  // @ts-ignore: generated, so it may be absent
  "../../../../lib/embedded.js"
).then(
  (module) => module.default ?? new Error("lib/embedded.js exports nothing"),
  (reason) => {
    const error = reason instanceof Error ? reason : new Error(String(reason));
    // Only the words tell: a failed download has the same code as a missing file.
    return error.message.startsWith("Module not found") ? {} : error;
  },
);
