// Text for terminals and pipes.

import { styleText } from "node:util";

export function formatCount(count: number | bigint): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ",");
}

export function paint(
  style: "bold" | "cyan" | "green" | "yellow",
  text: string,
): string {
  if (Deno.noColor || !Deno.stdout.isTerminal()) return text;
  return styleText(style, text, { validateStream: false });
}

/** Columns are aligned left, except for those that `right` lists. */
export function table(rows: string[][], right: number[] = []): string {
  const widthOf = (column: number) =>
    Math.max(...rows.map((row) => row[column]?.length ?? 0));
  const pad = (cell: string, column: number) =>
    right.includes(column)
      ? cell.padStart(widthOf(column))
      : cell.padEnd(widthOf(column));
  return rows.map((row) => row.map(pad).join("  ").trimEnd()).join("\n");
}

export function terminalWidth(): number {
  try {
    return Deno.consoleSize().columns || 80;
  } catch {
    return 80;
  }
}
