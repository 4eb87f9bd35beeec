// Finishes a build from a lib/ that was made elsewhere, with no need of Rust.

import { install, installed } from "./library_folder.ts";
import { runTool } from "./run_tool.ts";

await runTool(() => {
  const images = installed();
  if (images.size === 0) {
    throw new Error(
      "Cannot embed: lib/ has no native library; copy one there, or run `deno task build`",
    );
  }
  install(images);
});
