// The table of one rate and load.

import { basename } from "node:path";
import { others } from "./checkouts.ts";
import {
  type Heat,
  isKtimer,
  type Row,
  ROWS,
  type Standing,
  type Standings,
} from "./lateness.ts";
import { percent, printTable, times, withRatio } from "./report.ts";

/** The row that a user would otherwise write. */
function rivalOf(row: Row): Row | undefined {
  if (!isKtimer(row)) return undefined;
  return row === "waitSync" ? "Atomics.wait" : "setTimeout";
}

/** Ratios in brackets are to the floor. */
function figuresOf(standing: Standing, floor: Standing | undefined): string[] {
  const { lateness, missed, early, onTime, cpu } = standing;
  return [
    ...[50, 90, 99].map((share) => {
      const late = lateness.percentile(share);
      if (late === 0 && early > 0) return "early";
      return withRatio(late, floor?.lateness.percentile(share) ?? NaN);
    }),
    // An early tick counts as punctual, which would flatter the mean.
    early > 0 ? "" : withRatio(lateness.mean, floor?.lateness.mean ?? NaN),
    percent(missed) + (early === 0 ? "" : `, ${early} early`),
    `${(100 * onTime).toFixed(1)}%`,
    withRatio(cpu, floor?.cpu ?? NaN),
  ];
}

export function printHeat(
  { hertz, load, warmUp }: Heat,
  [own = {}, ...beside]: Standings[],
): void {
  const cells = (row: Row, standing: Standing) => {
    const name = rivalOf(row);
    const rival = name && own[name];
    return [
      ...figuresOf(standing, own.floor),
      rival ? times(standing.cpu, rival.cpu) : "",
    ];
  };
  const rows = (Object.entries(own) as [Row, Standing][]).flatMap((
    [row, ours],
  ) => [
    [ROWS[row], ...cells(row, ours)],
    ...beside.flatMap(({ [row]: theirs }, index) =>
      theirs === undefined ? [] : [[
        `the same in ${basename(others[index] ?? "")} ` +
        `(our CPU is ${times(ours.cpu, theirs.cpu)})`,
        ...cells(row, theirs),
      ]]
    ),
  ]);
  const neighbours = load === 0
    ? "idle"
    : `${load} busy process${load === 1 ? "" : "es"} a core`;
  const head = [
    "source",
    "p50",
    "p90",
    "p99",
    "mean",
    "missed",
    "on time",
    "CPU a tick",
    "CPU to its rival's",
  ];
  const after = warmUp === 0 ? "" : `, after ${warmUp} s`;
  printTable(`${hertz} Hz, ${neighbours}${after}`, head, rows);
}
