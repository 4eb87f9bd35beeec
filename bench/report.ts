// The benchmark's tables, in Markdown.

import { formatNanos } from "../src/time/format.ts";
import { type Heat, type Row, ROWS, type Standings } from "./lateness.ts";

export function printTable(
  title: string,
  head: string[],
  rows: string[][],
): void {
  const lines = [head, head.map(() => "---"), ...rows]
    .map((row) => `| ${row.join(" | ")} |`);
  console.log(`### ${title}\n\n${lines.join("\n")}\n`);
}

export function percent(share: number): string {
  return `${Number((100 * share).toPrecision(2))}%`;
}

export function times(ours: number, theirs: number): string {
  return `${Number((ours / theirs).toPrecision(2))} ×`;
}

export function withRatio(ours: number, theirs: number): string {
  if (Number.isNaN(ours)) return "";
  if (ours === theirs) return formatNanos(ours);
  return `${formatNanos(ours)} (${times(ours, theirs)})`;
}

export function printHeat({ hertz, load }: Heat, standings: Standings): void {
  const { floor } = standings;
  const rows = Object.entries(standings).map(([row, standing]) => [
    ROWS[row as Row],
    ...[50, 90, 99].map((share) => {
      const lateness = standing.lateness.percentile(share);
      if (lateness === 0 && standing.early > 0) return "early";
      return withRatio(lateness, floor?.lateness.percentile(share) ?? NaN);
    }),
    percent(standing.missed) +
    (standing.early === 0 ? "" : `, ${standing.early} early`),
    withRatio(standing.cpu, floor?.cpu ?? NaN),
  ]);
  const neighbours = load === 0
    ? "idle"
    : `${load} busy process${load === 1 ? "" : "es"} a core`;
  const head = ["source", "p50", "p90", "p99", "missed", "CPU a tick"];
  printTable(`${hertz} Hz, ${neighbours}`, head, rows);
}
