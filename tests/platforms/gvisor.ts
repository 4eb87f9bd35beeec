// deno task test:gvisor [test files …]: runs tests in a gVisor sandbox that has no
// network, and whose writes are thrown away. It needs runsc, and root.

import { runTool } from "../../tools/run_tool.ts";
import { ROOT } from "../support/subprocess.ts";
import { locate } from "./host.ts";

const TESTS = ["tests/conformance", "tests/platforms/gvisor_test.ts"];
/** The fault that this is most likely to find is a wait that never ends. */
const TIME_LIMIT_MS = 5 * 60_000;

await runTool(async () => {
  const signal = AbortSignal.timeout(TIME_LIMIT_MS);
  const { success } = await new Deno.Command(locate("runsc", "runsc"), {
    args: [
      ..."--network=none --ignore-cgroups do".split(" "),
      ...[Deno.execPath(), "test", "-A", "--no-check"],
      ...(Deno.args.length > 0 ? Deno.args : TESTS),
    ],
    cwd: ROOT,
    env: { KTIMER_IN_GVISOR: "1" },
    stdin: "null",
    signal,
  }).spawn().status;
  if (signal.aborted) throw new Error("The tests ran out of time in gVisor.");
  if (!success) throw new Error("The tests did not pass in gVisor.");
});
