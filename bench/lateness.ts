// Runs contenders in turn at one rate and load, and judges them by one rule.

import { Histogram } from "../src/cli/histogram.ts";
import { Punctuality } from "../src/cli/punctuality.ts";
import { cargoBuild } from "../tools/cargo.ts";
import { others, OWN } from "./checkouts.ts";
import { output, runScriptIn, startLoad, succeeds } from "./processes.ts";
import { MOST_TRIES, unstolen } from "./steal.ts";

export interface Run {
  /** When each tick reached the loop body, from one period before the first deadline. */
  elapsed: number[];
  /** The periods passed at each tick, if the contender keeps count. */
  counts: number[];
  cpu: number;
}

/** By the name that `--row` takes. */
export const ROWS = {
  "floor": "Native floor",
  "floor-lead": "Native floor that wakes early and spins",
  "cyclictest": "cyclictest",
  "async": "ktimer `interval`",
  "sleep": "ktimer `sleepUntil`",
  "waitSync": "ktimer `waitSync`",
  "auto": 'ktimer `spin: "auto"`',
  "spin": "ktimer `spin` of 100 µs",
  "floor-tuned": "Native floor, short slice",
  "floor-working": "Native floor, short slice, 200 µs of CPU a tick",
  "tuned": "ktimer `tuneThread()`",
  "floor-priority": "Native floor, priority 50",
  "priority": "ktimer, priority 50",
  "setInterval": "`setInterval`",
  "setTimeout": "`setTimeout`",
  "nanotimer": "nanotimer",
};
export type Row = keyof typeof ROWS;

export interface Heat {
  readonly hertz: number;
  /** Busy processes a core. */
  readonly load: number;
  readonly rows: readonly Row[];
  readonly rounds: number;
  readonly seconds: number;
}

/** Over every tick of every round. */
export interface Standing {
  lateness: Histogram;
  missed: number;
  /** The share of all grid points that got a tick of their own within `ON_TIME`. */
  onTime: number;
  early: number;
  cpu: number;
}

export type Standings = Partial<Record<Row, Standing>>;

const ON_TIME = 100_000;

export const FLOOR: string = cargoBuild("ktimer-floor");
const hasCyclictest = succeeds("sh", "-c", "command -v cyclictest");
const mayUsePriority = succeeds("chrt", "--fifo", "50", "true");

function canRun(row: Row): boolean {
  if (row === "cyclictest") return hasCyclictest && mayUsePriority;
  return mayUsePriority || !row.endsWith("priority");
}

/** It prints each lateness, and skips the periods that have passed. */
async function cyclictest(period: number, duration: number): Promise<Run> {
  const text = await output("cyclictest", [
    "--default-system",
    "--verbose",
    "--nsecs",
    `--interval=${Math.round(period / 1e3)}`,
    `--duration=${Math.ceil(duration / 1e9)}`,
  ]);
  let passed = 0;
  const elapsed = Array.from(text.matchAll(/^ *0: *\d+: *(\d+)$/gm), (line) => {
    const time = (passed + 1) * period + Number(line[1]);
    passed = Math.floor(time / period);
    return time;
  });
  return { elapsed, counts: [], cpu: NaN };
}

async function run(
  checkout: string,
  row: Row,
  period: number,
  duration: number,
): Promise<Run> {
  if (row === "cyclictest") return await cyclictest(period, duration);
  const args = [row, String(period), String(duration)];
  if (row.startsWith("floor")) return JSON.parse(await output(FLOOR, args));
  const result = await runScriptIn<Run>(
    checkout,
    "contender",
    "ticks",
    ...args,
  );
  if (row !== "nanotimer") return result;
  // It starts a grid of its own, so its most punctual tick defines that.
  const offset = Math.min(
    ...result.elapsed.map((time, index) => time - (index + 1) * period),
  );
  return { ...result, elapsed: result.elapsed.map((time) => time - offset) };
}

function judge(runs: Run[], period: number): Standing {
  const lateness = new Histogram();
  let [passed, onTime, early, cpu] = [0, 0, 0, 0];
  for (const { elapsed, counts, cpu: used } of runs) {
    const result = new Punctuality(BigInt(period));
    elapsed.forEach((time, index) => {
      const late = result.record(BigInt(time), counts[index]);
      lateness.record(late);
      if (late <= ON_TIME) onTime++;
    });
    passed += result.passed;
    early += result.early;
    cpu += used;
  }
  const { count } = lateness;
  return {
    lateness,
    missed: 1 - count / passed,
    onTime: (onTime - early) / passed,
    early,
    cpu: cpu / count,
  };
}

/** Returns this checkout's standings, and then those of each other's ktimer rows. */
export async function race(heat: Heat): Promise<Standings[]> {
  const { hertz, load, rounds, seconds } = heat;
  const period = Math.round(1e9 / hertz);
  const checkouts = [OWN, ...others];
  const entrants = heat.rows.filter(canRun).flatMap((row) =>
    (ROWS[row].startsWith("ktimer") ? checkouts : [OWN])
      .map((checkout) => ({ row, checkout, runs: [] as Run[] }))
  );
  const longest = entrants.length * rounds * MOST_TRIES * (seconds + 10);
  await using _load = startLoad(load, longest);
  for (let round = 0; round < rounds; round++) {
    for (const { row, checkout, runs } of entrants) {
      runs.push(
        await unstolen(() => run(checkout, row, period, seconds * 1e9)),
      );
    }
  }
  return checkouts.map((checkout) =>
    Object.fromEntries(
      entrants.filter((entrant) => entrant.checkout === checkout)
        .map(({ row, runs }) => [row, judge(runs, period)]),
    )
  );
}
