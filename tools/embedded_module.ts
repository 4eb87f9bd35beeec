// The module under src/ that embeds the native libraries. It is committed empty.

import { existsSync } from "node:fs";
import { replaceFile, ROOT } from "./checkout.ts";
import { outputOf } from "./run_tool.ts";

export const EMBEDDED_MODULE =
  "src/backends/kernel/loader/embedded_libraries.js";

/** The module's text for these libraries, which are by architecture. */
export function embedding(images: Map<string, Uint8Array>): string {
  // V8 does not compile a getter until it is used, which halves the import's cost.
  const getters = Array.from(
    images,
    ([name, image]) => `get ${name}() { return "${image.toBase64()}"; }`,
  );
  return "// deno-fmt-ignore-file\n" +
    "// Written by `deno task build`. Never commit it in this state.\n" +
    `export default { ${getters.join(", ")} };\n`;
}

/** The clean filter that .gitattributes names. Whatever the module holds, git gets it empty. */
const CLEAN_FILTER = "cat > /dev/null; echo 'export default {};'";

/** A copy inside another project's repository is that project's to commit or ignore. */
function hideFromGit(): void {
  if (!existsSync(`${ROOT}/.git`)) return;
  const git = (...args: string[]) => outputOf("git", args, { cwd: ROOT });
  try {
    git("config", "--local", "filter.ktimer-embedded.clean", CLEAN_FILTER);
    // That mark would keep git from removing or moving the module.
    git("update-index", "--no-skip-worktree", EMBEDDED_MODULE);
    // If the filter is not in force, this fails, and so the built module is never staged.
    git("diff", "--quiet", "--", EMBEDDED_MODULE);
    // Until the index has its new size, git takes it as changed without a look.
    git("update-index", EMBEDDED_MODULE);
  } catch (error) {
    // The build is good without it.
    console.warn(
      `git will show ${EMBEDDED_MODULE} as changed; do not commit it. ${error}`,
    );
  }
}

export function embed(images: Map<string, Uint8Array>): void {
  replaceFile(EMBEDDED_MODULE, embedding(images));
  hideFromGit();
}
