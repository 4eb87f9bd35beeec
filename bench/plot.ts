// Draws median lateness against rate, on logarithmic axes.

import { formatCount } from "../src/cli/format.ts";
import { formatNanos } from "../src/time/format.ts";
import { isKtimer, type Row, ROWS, type Standings } from "./lateness.ts";

const [WIDTH, HEIGHT] = [870, 430];
const AREA = { left: 70, right: 580, top: 50, bottom: 375 };
const RATES = [60, 10_000] as const;
const NANOS = [1e2, 1e7] as const;
const COLOURS: Partial<Record<Row, string>> = {
  setTimeout: "#d55e00",
  "Atomics.wait": "#e69f00",
  floor: "#000000",
  "floor-lead": "#cc79a7",
  async: "#0072b2",
  waitSync: "#56b4e9",
};

function share(value: number, [low, high]: readonly [number, number]): number {
  return Math.min(1, Math.max(0, Math.log(value / low) / Math.log(high / low)));
}

const x = (hertz: number) =>
  Math.round(AREA.left + (AREA.right - AREA.left) * share(hertz, RATES));
const y = (nanos: number) =>
  Math.round(AREA.bottom - (AREA.bottom - AREA.top) * share(nanos, NANOS));

function text(
  left: number,
  top: number,
  anchor: string,
  words: string,
): string {
  return `<text x="${left}" y="${top}" text-anchor="${anchor}">${words}</text>`;
}

function axes(rates: number[]): string[] {
  return [
    ...[1e2, 1e3, 1e4, 1e5, 1e6, 1e7].flatMap((nanos) => [
      `<path d="M${AREA.left} ${y(nanos)}H${AREA.right}" stroke="#ddd" />`,
      text(AREA.left - 8, y(nanos) + 4, "end", formatNanos(nanos)),
    ]),
    ...rates.flatMap((hertz) => [
      `<path d="M${x(hertz)} ${AREA.top}V${AREA.bottom}" stroke="#ddd" />`,
      text(x(hertz), AREA.bottom + 18, "middle", formatCount(hertz)),
    ]),
    text((AREA.left + AREA.right) / 2, HEIGHT - 14, "middle", "ticks a second"),
    text(
      AREA.left,
      28,
      "start",
      "Median lateness on an idle machine (lower is better)",
    ),
  ];
}

export function plot(byRate: Map<number, Standings>): string {
  const rates = [...byRate.keys()].sort((a, b) => a - b);
  const curve = (row: Row, index: number) => {
    const points = rates.flatMap((hertz) => {
      const median = byRate.get(hertz)?.[row]?.lateness.percentile(50);
      // Zero is an early tick, which must not be drawn as a punctual one.
      return median ? [`${x(hertz)},${y(median)}`] : [];
    });
    const name = ROWS[row].replaceAll("`", "");
    const look = isKtimer(row)
      ? 'stroke-width="2.5"'
      : 'stroke-width="1.5" stroke-dasharray="5 3"';
    const stroke = `stroke="${COLOURS[row]}" ${look}`;
    const top = AREA.top + 10 + 22 * index;
    return points.length === 0 ? [] : [
      `<polyline points="${points.join(" ")}" fill="none" ${stroke} />`,
      `<path d="M${AREA.right + 20} ${top}h28" ${stroke} />`,
      text(AREA.right + 56, top + 4, "start", name),
    ];
  };
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${HEIGHT}" font-family="sans-serif" font-size="13">`,
    `<rect width="${WIDTH}" height="${HEIGHT}" fill="white" />`,
    ...axes(rates),
    ...(Object.keys(COLOURS) as Row[]).flatMap(curve),
    "</svg>\n",
  ].join("\n");
}
