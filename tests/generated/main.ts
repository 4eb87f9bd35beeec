// deno task generated [seed] [count] [first]: runs generated programs.

import { failuresOf } from "./check.ts";
import { endingChecker, LEFT_OUT } from "./check_ending.ts";
import { checkPace } from "./check_pace.ts";

const [seed = Date.now() % 2 ** 31, count = 300, first = 0] = Deno.args.map(
  Number,
);
const areWhole = [seed, count, first].every((each) =>
  Number.isInteger(each) && each >= 0 && each < 2 ** 31
);
if (!areWhole || count === 0 || Deno.args.length > 3) {
  console.error(
    "Give up to three whole numbers: the seed, how many programs to run, and how many to skip.",
  );
  Deno.exit(2);
}
for (const each of LEFT_OUT) console.log(`Endings: ${each}`);

console.log(`seed ${seed}`);
using endings = endingChecker();
const sample = { seed, count, first, onFailure: console.log };
const failures = await Promise.all([
  failuresOf(checkPace, sample),
  failuresOf(endings.check, {
    ...sample,
    width: navigator.hardwareConcurrency,
  }),
]);
const failed = new Set(failures.flat().map(({ index }) => index)).size;
console.log(`${count - failed} of ${count} programs hold`);
Deno.exitCode = failed > 0 ? 1 : 0;
