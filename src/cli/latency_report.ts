import { formatCount, paint, table, terminalWidth } from "./format.ts";
import { formatNanos } from "../time/format.ts";
import type { Histogram } from "./histogram.ts";
import type { Punctuality } from "./punctuality.ts";

const LONGEST_BAR = 40;
/** What a histogram row needs beside its bar. */
const LABEL_WIDTH = 26;

export function percentiles(
  lateness: Histogram,
): Record<string, number> | null {
  if (lateness.count === 0) return null;
  return {
    min: lateness.min,
    p50: lateness.percentile(50),
    p90: lateness.percentile(90),
    p99: lateness.percentile(99),
    "p99.9": lateness.percentile(99.9),
    max: lateness.max,
  };
}

export function progressLine(soFar: Punctuality, fraction: number): string {
  const { ticks, missed, lateness } = soFar;
  return [
    `${Math.floor(fraction * 100)}%`.padStart(4),
    `ticks ${formatCount(ticks)}`,
    `missed ${formatCount(missed)}`,
    `p50 ${formatNanos(lateness.percentile(50))}`,
    `max ${formatNanos(lateness.max)}`,
  ].join("  ").slice(0, terminalWidth() - 1);
}

export function summary(
  { ticks, missed, passed, lateness }: Punctuality,
): string {
  const share = missed === 0 ? "" : ` (${(100 * missed / passed).toFixed(2)}%)`;
  const missedText = formatCount(missed) + share;
  return table([
    ["ticks", formatCount(ticks)],
    ["missed", paint(missed === 0 ? "green" : "yellow", missedText)],
    ...Object.entries(percentiles(lateness) ?? {})
      .map(([name, nanos]) => [`lateness ${name}`, formatNanos(nanos)]),
    ...(ticks === 0 ? [] : [["lateness mean", formatNanos(lateness.mean)]]),
  ]);
}

export function chart(lateness: Histogram): string {
  const bands = lateness.bands();
  const tallest = Math.max(...bands.map(({ count }) => count));
  const isTerminal = Deno.stdout.isTerminal();
  const room = isTerminal ? terminalWidth() - LABEL_WIDTH : LONGEST_BAR;
  const width = Math.max(1, Math.min(LONGEST_BAR, room));
  const bar = (count: number) =>
    (isTerminal ? "█" : "#").repeat(Math.ceil(width * count / tallest));
  return table(
    bands.map(({ below, count }) => [
      `< ${formatNanos(below)}`,
      formatCount(count),
      paint("cyan", bar(count)),
    ]),
    [0, 1],
  );
}
