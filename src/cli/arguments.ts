import { parseArgs, type ParseArgsConfig } from "node:util";
import { describe, printable } from "../arguments/describe.ts";
import { UsageError } from "./usage.ts";

/** Those of `parseArgs` quote the argument whole. Its own words fit in this. */
const LONGEST_MESSAGE = 300;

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
        ? printable(error.message.replaceAll("\n", " "), LONGEST_MESSAGE)
        : `${
          describe(config.args?.join(" "))
        } has an unknown option, a missing value or a stray argument`,
    );
  }
}
