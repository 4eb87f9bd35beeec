// Timers on a CPU that busy processes share.

import {
  gridCheck,
  interval,
  MS,
  starve,
  tuneThread,
} from "../support/scope.ts";
import { isolatedTest } from "../support/subprocess.ts";

for (const how of ["wait", "waitSync"]) {
  isolatedTest(
    `a starved ${how}() loop accounts for every tick, tuned or not`,
    async (how) => {
      await using _hogs = starve();
      for (const isTuned of [false, true]) {
        using _tuning = isTuned ? tuneThread() : null;
        using ticker = interval(1);
        const check = gridCheck(MS);
        while (check(await ticker[how]()).count < 300);
      }
    },
    { args: [how] },
  );
}
