// Publishes to JSR, unless lib/ is not a whole release. Arguments, such as --dry-run,
// go to `deno publish`, which by itself would take any lib/.

import { checkPublishable } from "./publishable.ts";
import { runTool } from "./run_tool.ts";

await runTool(async () => {
  checkPublishable();
  const { code } = await new Deno.Command(Deno.execPath(), {
    args: ["publish", ...Deno.args],
    cwd: new URL("..", import.meta.url),
  }).spawn().status;
  Deno.exit(code);
});
