import { assertAllHold } from "./check.ts";
import { endingChecker, LEFT_OUT } from "./check_ending.ts";

const skipped = LEFT_OUT.map((each) => ` (${each})`).join("");

Deno.test(`generated programs end as their twins on setTimeout do${skipped}`, async () => {
  using endings = endingChecker();
  await assertAllHold(endings.check, { seed: 1, count: 80, width: 2 });
});
