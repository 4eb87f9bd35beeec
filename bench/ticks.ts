// Runs the contenders in turn, round after round, and judges them by one rule.

import { Histogram } from "../src/cli/histogram.ts";
import { Punctuality } from "../src/cli/punctuality.ts";
import type { Child, Run } from "./protocol.ts";

const ROUND_NANOS = 1e9;
const WARM_UP_NANOS = 3e9;
const FIGURES = [
  "p50",
  "p99",
  "max",
  "missed",
  "drift",
  "cpu",
  "single",
] as const;

type Figures = Record<typeof FIGURES[number], number>;

/** Medians over the rounds, except for `early` and `lateness`, which take in all. */
export interface Standing extends Figures {
  early: number;
  lateness: Histogram;
}

export function median(values: number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1] ?? NaN;
}

/** nanotimer starts a grid of its own, so its most punctual tick defines that. */
function alignToOwnGrid({ elapsed }: Run, period: number): void {
  const offset = Math.min(
    ...elapsed.map((time, index) => time - (index + 1) * period),
  );
  elapsed.forEach((time, index) => elapsed[index] = time - offset);
}

function judge(
  run: Run,
  period: number,
  pooled: Histogram,
): Figures & { early: number } {
  const result = new Punctuality(BigInt(period));
  let single = 0;
  run.elapsed.forEach((elapsed, index) => {
    const before = result.passed;
    pooled.record(result.record(BigInt(elapsed), run.counts[index]));
    if (result.passed === before + 1) single++;
  });
  const { lateness, missed, passed, drift, early, ticks } = result;
  return {
    p50: lateness.percentile(50),
    p99: lateness.percentile(99),
    max: lateness.max,
    missed: missed / passed,
    single: single / passed,
    cpu: run.cpu / ticks,
    drift,
    early,
  };
}

export async function race(
  children: [string, Child][],
  period: number,
  rounds: number,
): Promise<Record<string, Standing>> {
  const entrants = children.map(([name, child]) => ({
    name,
    child,
    lateness: new Histogram(),
    results: [] as ReturnType<typeof judge>[],
  }));
  for (const { child } of entrants) {
    await child.ask(`ticks ${period} ${WARM_UP_NANOS}`);
  }
  for (let round = 0; round < rounds; round++) {
    for (const { name, child, lateness, results } of entrants) {
      const run = await child.ask<Run>(`ticks ${period} ${ROUND_NANOS}`);
      if (name === "nanotimer") alignToOwnGrid(run, period);
      results.push(judge(run, period, lateness));
    }
  }
  return Object.fromEntries(entrants.map(({ name, lateness, results }) => {
    const medians = FIGURES.map((
      figure,
    ) => [figure, median(results.map((result) => result[figure]))]);
    const early = results.reduce((sum, result) => sum + result.early, 0);
    return [name, {
      ...Object.fromEntries(medians) as Figures,
      early,
      lateness,
    }];
  }));
}
