// The benchmark's tables, in Markdown.

import { formatNanos } from "../src/time/format.ts";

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
  if (ours === theirs) return "1 ×";
  return `${Number((ours / theirs).toPrecision(2))} ×`;
}

export function withRatio(ours: number, theirs: number): string {
  if (Number.isNaN(ours)) return "";
  if (ours === theirs || Number.isNaN(theirs)) return formatNanos(ours);
  return `${formatNanos(ours)} (${times(ours, theirs)})`;
}
