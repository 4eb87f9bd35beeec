import { assertAllHold } from "./check.ts";
import { endingChecker, NO_NODE } from "./check_ending.ts";

const skipped = NO_NODE ? ` (skipped in Node: ${NO_NODE})` : "";

Deno.test(`generated programs end as their twins on setTimeout do${skipped}`, async () => {
  using endings = endingChecker();
  await assertAllHold(endings.check, { seed: 1, count: 80, width: 2 });
});
