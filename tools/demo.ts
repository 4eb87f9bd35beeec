// A 1 ms kernel timer and setInterval(…, 1), side by side.

import { now } from "../mod.ts";
import { formatCount, table } from "../src/cli/format.ts";
import { formatNanos } from "../src/time/format.ts";
import { measureTimer } from "../src/cli/measure.ts";
import { Punctuality } from "../src/cli/punctuality.ts";
import { MILLISECOND, SECOND } from "../src/time/nanos.ts";

const DURATION = 2n * SECOND;

function measureSetInterval(): Promise<Punctuality> {
  const result = new Punctuality(MILLISECOND);
  const start = now();
  return new Promise((resolve) => {
    const id = setInterval(() => {
      const elapsed = now() - start;
      result.record(elapsed);
      if (elapsed < DURATION) return;
      clearInterval(id);
      resolve(result);
    }, 1);
  });
}

console.log("Asking each for a tick every 1 ms, for two seconds …\n");
const results = [
  await measureTimer({ period: MILLISECOND, duration: DURATION }),
  await measureSetInterval(),
];
const row = (name: string, cell: (result: Punctuality) => string) => [
  name,
  ...results.map(cell),
];
console.log(table([
  ["", "kernel timer", "setInterval"],
  row("ticks", ({ ticks }) => formatCount(ticks)),
  row("missed ticks", ({ missed }) => formatCount(missed)),
  row("drift", ({ drift }) => formatNanos(drift)),
  row("lateness p50", ({ lateness }) => formatNanos(lateness.percentile(50))),
  row("lateness p99", ({ lateness }) => formatNanos(lateness.percentile(99))),
  row("lateness max", ({ lateness }) => formatNanos(lateness.max)),
], [1, 2]));
console.log(
  "\nDrift is how far behind the clock a program that counts its ticks ends up." +
    "\nThe kernel timer reports each missed tick as overrun; setInterval hides them.",
);
