import assert from "node:assert/strict";
import { existsSync, globSync } from "node:fs";
import { dirname, join } from "node:path";

/** Every relative link in the Markdown under this folder leads to a file. */
export function assertLinksLead(folder) {
  const targets = globSync("**/*.md", { cwd: folder }).flatMap((page) => {
    const links = Deno.readTextFileSync(`${folder}/${page}`)
      .matchAll(/(?:\]\(|^\[.+\]: |(?:src|href)=")(?!\w+:)([^\s#)"]+)/gm);
    return Array.from(links, ([, path]) => join(dirname(page), path));
  });
  assert.ok(targets.includes("examples/cpu_budget.ts"));
  const dead = targets.filter((file) => !existsSync(`${folder}/${file}`));
  assert.deepEqual(dead, []);
}
