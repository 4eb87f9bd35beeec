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
  /** How many of those ticks came before the measure began. */
  warmUpTicks?: number;
  cpu: number;
}

/** By the name that `--row` takes. */
export const ROWS = {
  "floor": "Native floor",
  "floor-lead": "Native floor that wakes early and spins",
  "cyclictest": "cyclictest",
  "async": "ktimer `interval`",
  "reader": "ktimer `Timer`, by the reader",
  "sleep": "ktimer `sleepUntil`",
  "waitSync": "ktimer `waitSync`",
  "auto": 'ktimer `spin: "auto"`',
  "spin": "ktimer `spin` of 100 µs",
  "floor-tuned": "Native floor, short slice",
  "floor-working": "Native floor, short slice, 200 µs of CPU a tick",
  "floor-priority": "Native floor, priority 50",
  "priority": "ktimer, priority 50",
  "setTimeout": "A loop on `setTimeout`",
  "Atomics.wait": "A loop on `Atomics.wait`",
  "setInterval": "`setInterval`",
};
export type Row = keyof typeof ROWS;

export interface Heat {
  readonly hertz: number;
  /** Busy processes a core. */
  readonly load: number;
  readonly rows: readonly Row[];
  readonly rounds: number;
  readonly seconds: number;
  /** Seconds of ticks that come first, and do not count. A native row has none. */
  readonly warmUp: number;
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

export function isKtimer(row: Row): boolean {
  return ROWS[row].startsWith("ktimer");
}

export function isNative(row: Row): boolean {
  return row === "cyclictest" || row.startsWith("floor");
}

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
  { seconds, warmUp }: Heat,
): Promise<Run> {
  const duration = seconds * 1e9;
  if (row === "cyclictest") return await cyclictest(period, duration);
  const args = [row, String(period), String(duration)];
  if (row.startsWith("floor")) return JSON.parse(await output(FLOOR, args));
  return await runScriptIn(
    checkout,
    "contender",
    "ticks",
    ...args,
    warmUp * 1e9,
  );
}

function judge(runs: Run[], period: number): Standing {
  const lateness = new Histogram();
  let [passed, onTime, early, cpu] = [0, 0, 0, 0];
  for (const { elapsed, counts, warmUpTicks = 0, cpu: used } of runs) {
    const result = new Punctuality(BigInt(period));
    let before = { passed: 0, early: 0 };
    elapsed.forEach((time, index) => {
      const late = result.record(BigInt(time), counts[index]);
      if (index < warmUpTicks) {
        before = { passed: result.passed, early: result.early };
        return;
      }
      lateness.record(late);
      if (late <= ON_TIME) onTime++;
    });
    passed += result.passed - before.passed;
    early += result.early - before.early;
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
  const { hertz, load, rounds, seconds, warmUp } = heat;
  const period = Math.round(1e9 / hertz);
  const checkouts = [OWN, ...others];
  const rows = (Object.keys(ROWS) as Row[]).filter((row) =>
    heat.rows.includes(row)
  );
  const entrants = rows.filter(canRun).flatMap((row) =>
    (isKtimer(row) ? checkouts : [OWN])
      .map((checkout) => ({ row, checkout, runs: [] as Run[] }))
  );
  const longest = entrants.length * rounds * MOST_TRIES *
    (warmUp + seconds + 10);
  await using _load = startLoad(load, longest);
  for (let round = 0; round < rounds; round++) {
    for (const { row, checkout, runs } of entrants) {
      runs.push(
        await unstolen(() => run(checkout, row, period, heat)),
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
