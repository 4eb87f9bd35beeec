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
import { measureCpuClocks } from "./cpu_clock_table.ts";
import { usualHeat, usualRates, WARM_HEAT } from "./heats.ts";
import {
  type Heat,
  isNative,
  race,
  type Row,
  ROWS,
  type Standings,
} from "./lateness.ts";
import { plot } from "./plot.ts";
import { percent } from "./report.ts";
import { TOLERATED_STEAL, tries, watchSteal } from "./steal.ts";
import { measurePacers, measureScattered } from "./workload_tables.ts";

const PARTS: Record<string, (rounds: number) => Promise<unknown>> = {
  ticks: measureTicks,
  warm: () => runHeat(WARM_HEAT),
  busy: measureBusyThread,
  pacers: measurePacers,
  jobs: measureScattered,
  tickers: measureTickers,
  sleeps: measureSleeps,
  "cpu-clocks": measureCpuClocks,
  costs: measureCosts,
};
const USAGE = `deno task bench [${
  Object.keys(PARTS).join(" | ")
} …] [--rounds N] [--seconds N] [--beside CHECKOUT,…]
  [--rate HZ,…] [--load PROCESSES,…] [--row ${
  Object.keys(ROWS).join(" | ")
},…]`;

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

function askedRows(): Row[] | undefined {
  return words("row")?.map((row) =>
    Object.hasOwn(ROWS, row) ? row as Row : refuse(`there is no row "${row}"`)
  );
}

/** Returns this checkout's standings. */
async function runHeat(usual: Heat): Promise<Standings> {
  const heat = {
    ...usual,
    rows: askedRows() ?? usual.rows,
    rounds: numbers("rounds")?.[0] ?? usual.rounds,
    seconds: numbers("seconds")?.[0] ?? usual.seconds,
  };
  const native = heat.rows.find(isNative);
  if (heat.warmUp > 0 && native !== undefined) {
    refuse(`the row "${native}" has no warm-up, so run it in the part "ticks"`);
  }
  const standings = await race(heat);
  printHeat(heat, standings);
  return standings[0] ?? {};
}

async function measureTicks(): Promise<void> {
  const idle = new Map<number, Standings>();
  for (const load of numbers("load", 0) ?? [0, 3]) {
    for (const hertz of numbers("rate") ?? usualRates(load)) {
      const standings = await runHeat(usualHeat(hertz, load));
      if (load === 0) idle.set(hertz, standings);
    }
  }
  if (values.rate || values.row || idle.size === 0) return;
  const file = new URL("../docs/lateness.svg", import.meta.url);
  Deno.writeTextFileSync(file, plot(idle));
}

const unknown = positionals.find((part) => !Object.hasOwn(PARTS, part));
if (unknown !== undefined) refuse(`there is no part "${unknown}"`);
const isNarrowed = Boolean(values.rate ?? values.load ?? values.row);
const parts = positionals.length > 0
  ? positionals
  : isNarrowed
  ? ["ticks"]
  : Object.keys(PARTS);
const [rounds = 3] = numbers("rounds") ?? [];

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
for (const part of parts) {
  const start = performance.now();
  await PARTS[part]?.(rounds);
  const seconds = Math.round((performance.now() - start) / 1000);
  console.log(`The part "${part}" took ${seconds} s.\n`);
}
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
