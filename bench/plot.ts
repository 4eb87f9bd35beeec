// Draws each contender's lateness against the share of ticks that beat it.

import { formatNanos } from "../src/cli/format.ts";
import type { Standing } from "./ticks.ts";

const [WIDTH, HEIGHT] = [810, 430];
const AREA = { left: 70, right: 600, top: 50, bottom: 375 };
/** Powers of ten, in nanoseconds. */
const [LOWEST, HIGHEST] = [2, 8];
const PERCENTILES = [1, 10, 50, 90, 99, 99.9];
const COLOURS = [
  "#000000",
  "#0072b2",
  "#56b4e9",
  "#009e73",
  "#7fcf5a",
  "#d55e00",
  "#e69f00",
  "#cc79a7",
  "#8c564b",
  "#888888",
];

/** Stretches both tails. */
const logit = (percent: number) => Math.log(percent / (100 - percent));
const [FROM, TO] = [logit(1), logit(99.9)];

function x(percent: number): number {
  return Math.round(
    AREA.left +
      (AREA.right - AREA.left) * (logit(percent) - FROM) / (TO - FROM),
  );
}

function y(nanos: number): number {
  const power = Math.min(HIGHEST, Math.max(LOWEST, Math.log10(nanos)));
  return Math.round(
    AREA.bottom -
      (AREA.bottom - AREA.top) * (power - LOWEST) / (HIGHEST - LOWEST),
  );
}

function text(
  left: number,
  top: number,
  anchor: string,
  words: string,
): string {
  return `<text x="${left}" y="${top}" text-anchor="${anchor}">${words}</text>`;
}

function axes(): string[] {
  const decades = Array.from(
    { length: HIGHEST - LOWEST + 1 },
    (_, step) => 10 ** (LOWEST + step),
  );
  return [
    ...decades.flatMap((nanos) => [
      `<path d="M${AREA.left} ${y(nanos)}H${AREA.right}" stroke="#ddd" />`,
      text(AREA.left - 8, y(nanos) + 4, "end", formatNanos(nanos)),
    ]),
    ...PERCENTILES.flatMap((percent) => [
      `<path d="M${x(percent)} ${AREA.top}V${AREA.bottom}" stroke="#ddd" />`,
      text(x(percent), AREA.bottom + 18, "middle", `${percent}%`),
    ]),
    text(
      (AREA.left + AREA.right) / 2,
      HEIGHT - 14,
      "middle",
      "share of ticks that were at most this late",
    ),
    text(
      AREA.left,
      28,
      "start",
      "Lateness at 1 kHz, all rounds together (lower is better)",
    ),
  ];
}

function curve(
  [name, { lateness }]: [string, Standing],
  index: number,
): string[] {
  const points = Array.from({ length: 61 }, (_, step) => {
    const percent = 100 / (1 + Math.exp(-(FROM + (TO - FROM) * step / 60)));
    return `${x(percent)},${y(lateness.percentile(percent))}`;
  });
  const look = name.startsWith("ktimer")
    ? 'stroke-width="2.5"'
    : 'stroke-width="1.5" stroke-dasharray="5 3"';
  const stroke = `stroke="${COLOURS[index]}" ${look}`;
  const top = AREA.top + 10 + 22 * index;
  return [
    `<polyline points="${points.join(" ")}" fill="none" ${stroke} />`,
    `<path d="M${AREA.right + 20} ${top}h28" ${stroke} />`,
    text(AREA.right + 56, top + 4, "start", name),
  ];
}

export function plot(standings: Record<string, Standing>): string {
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${HEIGHT}" font-family="sans-serif" font-size="13">`,
    `<rect width="${WIDTH}" height="${HEIGHT}" fill="white" />`,
    ...axes(),
    ...Object.entries(standings).flatMap(curve),
    "</svg>\n",
  ].join("\n");
}
