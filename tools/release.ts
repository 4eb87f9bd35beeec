// Builds libraries that load wherever Deno runs, puts them in lib/, and packs.

import { cargoBuild } from "./cargo.ts";
import { install } from "./library_folder.ts";
import { pack } from "./pack.ts";
import { ARCHITECTURES, checkPortable, OLDEST_GLIBC } from "./portability.ts";
import { outputOf, runTool } from "./run_tool.ts";

function hasTarget(target: string): boolean {
  const folder = outputOf("rustc", [
    "--print=target-libdir",
    `--target=${target}`,
  ]);
  try {
    return Deno.statSync(folder.trim()).isDirectory;
  } catch {
    return false;
  }
}

await runTool(() => {
  try {
    outputOf("cargo", ["zigbuild", "--help"]);
  } catch {
    throw new Error(
      "Cannot release: it needs Rust and cargo-zigbuild; run `pip install cargo-zigbuild ziglang`",
    );
  }
  const images = new Map<string, Uint8Array>();
  for (const architecture of ARCHITECTURES) {
    const target = `${architecture}-unknown-linux-gnu`;
    if (!hasTarget(target)) {
      const cure = `run \`rustup target add ${target}\``;
      if (architecture === "x86_64") throw new Error(`Cannot release: ${cure}`);
      console.log(`${architecture}: left out; to include it, ${cure}`);
      continue;
    }
    const flags = [`--target=${target}.${OLDEST_GLIBC}`];
    const image = Deno.readFileSync(cargoBuild("ktimer", flags, "zigbuild"));
    console.log(
      `${architecture}: needs glibc ${checkPortable(image, architecture)}`,
    );
    images.set(architecture, image);
  }
  install(images, true);
  console.log(pack(Deno.args[0]));
});
