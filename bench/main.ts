// Prints the tables of docs/performance.md. Run it with nothing else running.

import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { others } from "./checkouts.ts";
import { printHeat } from "./heat_table.ts";
import {
  measureBusyThread,
  measureCosts,
  measureSleeps,
  measureTickers,
} from "./costs.ts";
import { type Heat, race, type Row, ROWS, type Standings } from "./lateness.ts";
import { plot } from "./plot.ts";
import { percent } from "./report.ts";
import { TOLERATED_STEAL, tries, watchSteal } from "./steal.ts";
import { measurePacers, measureScattered } from "./workload_tables.ts";

const PARTS = ["ticks", "busy", "pacers", "jobs", "tickers", "sleeps", "costs"];
const USAGE = `deno task bench [${
  PARTS.join(" | ")
} …] [--rounds N] [--seconds N] [--beside CHECKOUT,…]
  [--rate HZ,…] [--load PROCESSES,…] [--row ${
  Object.keys(ROWS).join(" | ")
},…]`;

const MAIN_RATES = [60, 1000];
const FASTEST = 10_000;
/** Run idle and with a few rows alone, mostly for the plot. */
const OTHER_RATES = [30, 250, FASTEST];
const FEW: Row[] = ["floor", "floor-lead", "async", "waitSync", "auto"];
const ONLY_IDLE = ["auto", "nanotimer"];
/** These are run only when --row names them. */
const EXTRA = ["cyclictest", "sleep", "spin", "setTimeout", "floor-working"];
const ONLY_LOADED = [
  "floor-tuned",
  "floor-priority",
  "priority",
];

function refuse(problem: string): never {
  console.error(`Cannot run: ${problem}\nUsage: ${USAGE}`);
  Deno.exit(2);
}

function readArgs() {
  const text = { type: "string", multiple: true } as const;
  try {
    return parseArgs({
      options: {
        beside: text,
        rate: text,
        load: text,
        row: text,
        rounds: text,
        seconds: text,
      },
      allowPositionals: true,
    });
  } catch (error) {
    refuse(error instanceof Error ? error.message : String(error));
  }
}

const { values, positionals } = readArgs();

/** From lists with commas, and from a flag that is repeated. */
function words(name: keyof typeof values): string[] | undefined {
  return values[name]?.flatMap((list) => list.split(","));
}

function numbers(name: keyof typeof values, least = 1): number[] | undefined {
  return words(name)?.map((word) =>
    /^\d+$/.test(word) && Number(word) >= least
      ? Number(word)
      : refuse(`--${name} takes whole numbers from ${least}, not "${word}"`)
  );
}

function rowsFor(hertz: number, load: number): Row[] {
  const asked = words("row");
  const unknown = asked?.find((row) => !(row in ROWS));
  if (unknown !== undefined) refuse(`there is no row "${unknown}"`);
  // Each is run beside the floor, and a tuned one beside the floor tuned alike.
  const isAsked = (row: string) =>
    row === "floor" || asked?.includes(row.replace("floor-", "")) ||
    asked?.includes(row);
  return (Object.keys(ROWS) as Row[]).filter((row) =>
    asked !== undefined
      ? isAsked(row)
      : MAIN_RATES.includes(hertz)
      ? ![...EXTRA, ...load === 0 ? ONLY_LOADED : ONLY_IDLE].includes(row)
      : FEW.includes(row) || (row === "tuned" && hertz === FASTEST)
  );
}

async function measureTicks(rounds: number): Promise<void> {
  const [seconds = 5] = numbers("seconds") ?? [];
  const idle = new Map<number, Standings>();
  for (const load of numbers("load", 0) ?? [0, 3]) {
    const more = load === 0 ? OTHER_RATES : [];
    for (const hertz of numbers("rate") ?? [...MAIN_RATES, ...more]) {
      const heat: Heat = {
        hertz,
        load,
        rounds,
        seconds,
        rows: rowsFor(hertz, load),
      };
      const standings = await race(heat);
      printHeat(heat, standings);
      if (load === 0) idle.set(hertz, standings[0] ?? {});
    }
  }
  if (values.rate || values.row || idle.size === 0) return;
  const file = new URL("../docs/lateness.svg", import.meta.url);
  Deno.writeTextFileSync(file, plot(idle));
}

const unknown = positionals.find((part) => !PARTS.includes(part));
if (unknown !== undefined) refuse(`there is no part "${unknown}"`);
const isNarrowed = Boolean(values.rate ?? values.load ?? values.row);
const parts = positionals.length > 0
  ? positionals
  : isNarrowed
  ? ["ticks"]
  : PARTS;
const [rounds] = numbers("rounds") ?? [];

for (const checkout of words("beside") ?? []) {
  try {
    Deno.statSync(`${checkout}/mod.ts`);
    Deno.statSync(`${checkout}/lib`);
  } catch {
    refuse(
      `${checkout} is not a built checkout; clone ktimer there, and run its \`deno task build\``,
    );
  }
  others.push(Deno.realPathSync(checkout));
}

// Deno's look for a new version would be charged to every contender.
Deno.env.set("DENO_NO_UPDATE_CHECK", "1");
console.log(
  `Deno ${Deno.version.deno}, Linux ${Deno.osRelease()}, ${cpus().length} × ${
    cpus()[0]?.model
  }\n`,
);
const steal = watchSteal();
if (parts.includes("ticks")) await measureTicks(rounds ?? 2);
if (parts.includes("busy")) await measureBusyThread(rounds ?? 3);
if (parts.includes("pacers")) await measurePacers(rounds ?? 3);
if (parts.includes("jobs")) await measureScattered(rounds ?? 3);
if (parts.includes("tickers")) await measureTickers(rounds ?? 3);
if (parts.includes("sleeps")) await measureSleeps(rounds ?? 3);
if (parts.includes("costs")) await measureCosts(rounds ?? 3);
console.log(
  `A hypervisor withheld ${percent(steal())} of the CPU time (steal).`,
);
if (tries.dropped > 0) {
  console.log(
    `${tries.dropped} processes lost over ${
      percent(TOLERATED_STEAL)
    } to it, and were run again. ` +
      `Of the ${tries.kept} that count, ${tries.spoilt} lost as much.`,
  );
}
