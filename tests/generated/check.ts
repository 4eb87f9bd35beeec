// Running generated programs, and saying how to run a failed one again.

import { recipesOf } from "./recipes.ts";

/** Calls `check` on the recipes of a seed, `width` at a time, and returns the failures. */
export async function failuresOf(check, sample) {
  const { seed, count, first = 0, width = 1, onFailure } = sample;
  const recipes = (await recipesOf(seed, first + count)).entries().drop(first);
  const failures = [];
  const work = async () => {
    for (const [index, recipe] of recipes) {
      await check(recipe).catch(({ message }) => {
        const report = `deno task generated ${seed} 1 ${index}\n` +
          `${JSON.stringify(recipe)}\n${message}\n`;
        failures.push({ index, report });
        onFailure?.(report);
      });
    }
  };
  await Promise.all(Array.from({ length: width }, work));
  return failures;
}

/** Fails with the report of each program that does. */
export async function assertAllHold(check, sample) {
  const failures = await failuresOf(check, sample);
  if (failures.length === 0) return;
  throw new Error(failures.map(({ report }) => report).join("\n"));
}
