// What the platform tasks need of the machine that they run on.

import { existsSync } from "node:fs";
import { outputOf } from "../../tools/run_tool.ts";
import { ROOT } from "../support/subprocess.ts";

export function locate(command, provider) {
  try {
    return outputOf("sh", ["-c", `command -v ${command}`]).trim();
  } catch {
    throw new Error(`Cannot test: ${command} is missing; install ${provider}`);
  }
}

/** A folder of downloads, which `fill` makes at the path given, the first time. */
export function cached(name, fill) {
  const folder = `${ROOT}/target/platforms/${name}`;
  if (existsSync(folder)) return folder;
  console.log(`Fetching ${folder}`);
  // An interrupted download must not pass for a whole one.
  const draft = `${folder}.draft`;
  if (existsSync(draft)) Deno.removeSync(draft, { recursive: true });
  Deno.mkdirSync(`${ROOT}/target/platforms`, { recursive: true });
  fill(draft);
  Deno.renameSync(draft, folder);
  return folder;
}
