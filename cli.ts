/**
 * The command line: `latency`, `doctor` and `extract`. Run it with `--help`.
 *
 * @example
 * ```ts
 * import { main } from "@ktimer/ktimer/cli";
 * import assert from "node:assert/strict";
 *
 * assert.equal(await main(["latency", "--loops", "10", "--quiet"]), 0);
 * ```
 *
 * @module
 */

import { main } from "./src/cli/main.ts";

export { main };

// No top-level await, which would make every module that imports this one asynchronous.
if (import.meta.main) main(Deno.args).then((code) => Deno.exitCode = code);
