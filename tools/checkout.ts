// The checkout that these tools belong to.

import { renameSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";

export const ROOT: string = resolve(import.meta.dirname ?? "tools", "..");

/** By renaming, since a running program may be reading the old file, or have it mapped. */
export function replaceFile(path: string, content: string | Uint8Array): void {
  const draft = `${ROOT}/${path}.${Deno.pid}.draft`;
  writeFileSync(draft, content);
  renameSync(draft, `${ROOT}/${path}`);
}
