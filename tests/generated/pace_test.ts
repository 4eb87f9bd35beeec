import { assertAllHold } from "./check.ts";
import { checkPace } from "./check_pace.ts";

Deno.test("generated programs keep their rate, and starve nothing", () =>
  assertAllHold(checkPace, { seed: 1, count: 200 }));
