// Text for terminals and pipes.

import { styleText } from "node:util";

const SCALES = [[1e9, "s"], [1e6, "ms"], [1e3, "µs"]] as const;

/** Three significant digits, in the largest unit that fits. */
export function formatNanos(nanos: number | bigint): string {
  const rounded = Number(Number(nanos).toPrecision(3));
  const [size, unit] = SCALES.find(([size]) => Math.abs(rounded) >= size) ??
    [1, "ns"];
  return `${Number((rounded / size).toPrecision(3))} ${unit}`;
}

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
