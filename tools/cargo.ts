import { ROOT } from "./checkout.ts";

interface CargoMessage {
  reason: string;
  filenames?: string[];
}

/** Builds a package for release, and returns the path of what it makes. */
export function cargoBuild(
  name: string,
  flags: string[] = [],
  subcommand = "build",
): string {
  const command = new Deno.Command("cargo", {
    args: [
      subcommand,
      "--release",
      "--locked",
      "--message-format=json-render-diagnostics",
      `--package=${name}`,
      ...flags,
    ],
    cwd: ROOT,
    stderr: "inherit",
  });
  let output: Deno.CommandOutput;
  try {
    output = command.outputSync();
  } catch (cause) {
    throw new Error(
      `Cannot build ${name}: cargo did not start; install Rust from https://rustup.rs`,
      { cause },
    );
  }
  // Cargo knows where its target folder is, and reports this package last.
  const path = new TextDecoder().decode(output.stdout).split("\n")
    .filter((line) => line.startsWith("{"))
    .map((line): CargoMessage => JSON.parse(line))
    .findLast(({ reason }) => reason === "compiler-artifact")?.filenames?.[0];
  if (output.success && path !== undefined) return path;
  throw new Error(`Cannot build ${name}: cargo failed, as it says above`);
}
