// lib/: the native libraries, and the module that embeds them.

const LIB = new URL("../lib/", import.meta.url);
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

function embedAll(): void {
  // V8 does not compile a getter until it is used, which halves the import's cost.
  const getters = libraryFiles().map(([name, file]) =>
    `get ${name}() { return "${Deno.readFileSync(file).toBase64()}"; }`
  );
  const write = (name: string, text: string) =>
    replace(name, new TextEncoder().encode(text));
  write(
    "embedded.js",
    '// @ts-self-types="./embedded.d.ts"\n' +
      `export default { ${getters.join(", ")} };\n`,
  );
  write(
    "embedded.d.ts",
    "declare const libraries: Record<string, string>;\nexport default libraries;\n",
  );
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
  embedAll();
}
