// The module is generated, so in a checkout it may be absent, and only a dynamic
// import can allow for that. `deno task pack` replaces this file with a static
// import, since require() refuses a top-level await.

/** Base64 by architecture; empty in a checkout that has not been built. */
export const libraries: Readonly<Record<string, string>> = await import(
  // @ts-ignore: generated, so it may be absent
  "../../../../lib/embedded.js"
).then((module) => module.default, () => ({}));
