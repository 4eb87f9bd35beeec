// The copy of the library that `deno task build` puts into the module graph, so
// that it travels with remote imports, bundles and compiled binaries.

/** Base64 by architecture; empty in a checkout that has not been built. */
const libraries: Readonly<Record<string, string>> = await import(
  // @ts-ignore: generated, so it may be absent
  "../../../../lib/embedded.js"
).then((module) => module.default, () => ({}));

export function embeddedArchitectures(): string[] {
  return Object.keys(libraries);
}

export function embeddedLibrary(): Uint8Array<ArrayBuffer> | undefined {
  const text = libraries[Deno.build.arch];
  return text === undefined ? undefined : Uint8Array.fromBase64(text);
}
