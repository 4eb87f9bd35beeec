import { describe } from "../arguments/describe.ts";
import { doctor } from "./doctor.ts";
import { extract } from "./extract.ts";
import { latency } from "./latency.ts";
import { HELP, UsageError, VERSION } from "./usage.ts";

type Command = (args: string[]) => number | Promise<number>;

const COMMANDS: ReadonlyMap<string, Command> = new Map(
  Object.entries({ latency, doctor, extract }),
);

/** Before a number, -h is cyclictest's histogram flag. */
function asksForHelp(args: readonly string[]): boolean {
  return args.some((arg, index) =>
    arg === "-h" && !/^\d/.test(args[index + 1] ?? "")
  );
}

/**
 * Runs the command line, and returns its exit status.
 *
 * @example
 * ```ts
 * import { main } from "@ktimer/ktimer/cli";
 * import assert from "node:assert/strict";
 *
 * assert.equal(await main(["latency", "--interval", "10m"]), 2);
 * ```
 */
export async function main(args: readonly string[]): Promise<number> {
  const [name = "", ...rest] = args;
  if (name === "help" || args.includes("--help") || asksForHelp(args)) {
    console.log(HELP);
    return 0;
  }
  if (name === "--version") {
    console.log(`ktimer ${VERSION}`);
    return 0;
  }
  try {
    const command = COMMANDS.get(name);
    if (command !== undefined) return await command(rest);
    const problem = name === ""
      ? "no command"
      : `unknown command ${describe(name)}`;
    throw new UsageError(`${problem}; use ${[...COMMANDS.keys()].join(", ")}`);
  } catch (error) {
    if (!(error instanceof Error)) throw error;
    console.error(`ktimer: ${error.message}`);
    if (!(error instanceof UsageError)) return 1;
    console.error("Run with --help for the options.");
    return 2;
  }
}
