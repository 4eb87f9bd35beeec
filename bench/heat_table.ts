// The table of one rate and load.

import { basename } from "node:path";
import { others } from "./checkouts.ts";
import {
  type Heat,
  type Row,
  ROWS,
  type Standing,
  type Standings,
} from "./lateness.ts";
import { percent, printTable, times, withRatio } from "./report.ts";

/** Ratios are to the floor, but another checkout's row ends with this one's CPU against it. */
export function printHeat(
  { hertz, load }: Heat,
  [own = {}, ...beside]: Standings[],
): void {
  const { floor } = own;
  const cells = (standing: Standing) => [
    ...[50, 90, 99].map((share) => {
      const lateness = standing.lateness.percentile(share);
      if (lateness === 0 && standing.early > 0) return "early";
      return withRatio(lateness, floor?.lateness.percentile(share) ?? NaN);
    }),
    percent(standing.missed) +
    (standing.early === 0 ? "" : `, ${standing.early} early`),
    `${(100 * standing.onTime).toFixed(1)}%`,
    withRatio(standing.cpu, floor?.cpu ?? NaN),
  ];
  const rows = (Object.entries(own) as [Row, Standing][]).flatMap((
    [row, ours],
  ) => [
    [ROWS[row], ...cells(ours)],
    ...beside.flatMap(({ [row]: theirs }, index) =>
      theirs === undefined ? [] : [[
        `the same in ${basename(others[index] ?? "")}`,
        ...cells(theirs).slice(0, -1),
        `${cells(theirs).at(-1)}; ours is ${times(ours.cpu, theirs.cpu)}`,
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
    "missed",
    "on time",
    "CPU a tick",
  ];
  printTable(`${hertz} Hz, ${neighbours}`, head, rows);
}
