import { parseArgs, type ParseArgsConfig } from "node:util";
import { UsageError } from "./usage.ts";

/** `parseArgs`, with every refusal as a `UsageError`. */
export function parseArguments<Config extends ParseArgsConfig>(
  config: Config,
): ReturnType<typeof parseArgs<Config>> {
  try {
    return parseArgs(config);
  } catch (error) {
    // Where Error.prototype is frozen, Deno fails to build its own error.
    const isBuilt = error instanceof Error && "code" in error;
    throw new UsageError(
      isBuilt
        ? error.message
        : `"${
          config.args?.join(" ")
        }" has an unknown option, a missing value or a stray argument`,
    );
  }
}
