// Publishes to JSR, unless lib/ is not a whole release. Arguments, such as --dry-run,
// go to `deno publish`, which by itself would take any lib/.

import { ROOT } from "./checkout.ts";
import { checkPublishable } from "./publishable.ts";
import { runTool } from "./run_tool.ts";

await runTool(async () => {
  checkPublishable();
  const { code } = await new Deno.Command(Deno.execPath(), {
    args: ["publish", ...Deno.args],
    cwd: ROOT,
  }).spawn().status;
  Deno.exit(code);
});
