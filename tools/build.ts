// Builds the native library into lib/, and embeds each one there in a module under src/.
// An argument names a Rust target to cross-compile for.

import { checkPlatform } from "../src/backends/kernel/loader/platform.ts";
import { cargoBuild } from "./cargo.ts";
import { install } from "./library_folder.ts";
import { runTool } from "./run_tool.ts";

await runTool(() => {
  checkPlatform();
  const [target] = Deno.args;
  const built = cargoBuild("ktimer", target ? ["--target", target] : []);
  const architecture = target?.split("-")[0] ?? Deno.build.arch;
  install(new Map([[architecture, Deno.readFileSync(built)]]));
});
