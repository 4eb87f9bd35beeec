// The benchmark's tables, in Markdown.

import { formatCount, formatNanos } from "../src/cli/format.ts";
import type { Costs } from "./costs.ts";
import type { Standing } from "./ticks.ts";

type Standings = Record<string, Standing>;

const SPIN = "ktimer spin 100 µs";
const TIMEOUT_LOOPS = ["setTimeout", "timers/promises", "driftless"];

function markdown(head: string[], rows: string[][]): string {
  return [head, head.map(() => "---"), ...rows].map((row) =>
    `| ${row.join(" | ")} |`
  ).join("\n");
}

const percent = (share: number) => `${(100 * share).toFixed(1)}%`;
const times = (ratio: number) => `${ratio.toPrecision(3)} ×`;

export function standingsTable(standings: Standings): string {
  return markdown(
    [
      "contender",
      "p50",
      "p99",
      "max",
      "missed",
      "early",
      "drift",
      "CPU a tick",
    ],
    Object.entries(standings).map(([name, standing]) => [
      name,
      ...[standing.p50, standing.p99, standing.max].map(formatNanos),
      percent(standing.missed),
      formatCount(standing.early),
      formatNanos(standing.drift),
      formatNanos(standing.cpu),
    ]),
  );
}

export function targetsTable(
  slow: Standings,
  fast: Standings,
  costs: Costs,
): string {
  const of = (name: string, figure: "p50" | "cpu" | "early") =>
    slow[name]?.[figure] ?? NaN;
  const toFloor = (name: string, figure: "p50" | "cpu") =>
    of(name, figure) / of("floor", figure);
  const row = (
    measure: string,
    target: string,
    found: string,
    isMet: boolean,
  ) => [measure, target, found, isMet ? "yes" : "**no**"];
  const atMost = (measure: string, limit: number, ratio: number, detail = "") =>
    row(
      measure,
      `≤ ${limit} ×`,
      times(ratio) + (detail && ` (${detail})`),
      ratio <= limit,
    );
  const atLeast = (
    measure: string,
    limit: number,
    ratio: number,
    detail = "",
  ) =>
    row(
      measure,
      `≥ ${limit} ×`,
      times(ratio) + (detail && ` (${detail})`),
      ratio >= limit,
    );
  const costRatio = (
    measure: string,
    limit: number,
    ours: number,
    base: number,
  ) =>
    atMost(
      measure,
      limit,
      ours / base,
      `${formatNanos(ours)} to ${formatNanos(base)}`,
    );

  const bestTimeout = Math.min(...TIMEOUT_LOOPS.map((name) => of(name, "p50")));
  const [single = NaN, floorSingle = NaN] = [
    fast["ktimer async"]?.single,
    fast.floor?.single,
  ];
  const {
    churn,
    crowds: { small, large },
    startup,
    bytesPerTimer,
    wakeups,
    unreadShare,
  } = costs;
  const early = Object.keys(slow).filter((name) => name.startsWith("ktimer"))
    .reduce((sum, name) => sum + of(name, "early"), 0);
  return markdown(["measure", "target", "measured", "met"], [
    atMost("async p50, to the floor", 1.35, toFloor("ktimer async", "p50")),
    atMost(
      "async CPU a tick, to the floor",
      3.5,
      toFloor("ktimer async", "cpu"),
    ),
    atLeast(
      "best `setTimeout` loop's p50, to async",
      25,
      bestTimeout / of("ktimer async", "p50"),
    ),
    atMost(
      "`waitSync` p50, to the floor",
      1.15,
      toFloor("ktimer waitSync", "p50"),
    ),
    atMost("`spin` of 100 µs: p50, to the floor", 0.1, toFloor(SPIN, "p50")),
    atMost(
      "`spin` of 100 µs: CPU, to nanotimer",
      0.15,
      of(SPIN, "cpu") / of("nanotimer", "cpu"),
    ),
    row("early ticks from ktimer", "0", String(early), early === 0),
    atLeast(
      "single ticks at 10 kHz, to the floor",
      0.98,
      single / floorSingle,
      `${percent(single)} to ${percent(floorSingle)}`,
    ),
    costRatio(
      "create + set + close, to the bare calls",
      1.5,
      churn.ktimer,
      churn.floor,
    ),
    costRatio(
      "CPU an expiration, 50,000 timers to 5,000",
      1.3,
      large.cpuPerExpiration,
      small.cpuPerExpiration,
    ),
    row(
      "threads and descriptors, likewise",
      "the same",
      `${large.threads} and ${large.descriptors}, to ${small.threads} and ${small.descriptors}`,
      large.threads === small.threads &&
        large.descriptors === small.descriptors,
    ),
    row(
      "memory of an idle timer",
      "≤ 1,024 bytes",
      `${Math.round(bytesPerTimer)} bytes`,
      bytesPerTimer <= 1024,
    ),
    costRatio(
      "import and first timer, to an empty script",
      1.25,
      startup.ktimer,
      startup.empty,
    ),
    [
      "the same, to importing `node:net` alone",
      "none",
      `${times(startup.ktimer / startup.net)} (${formatNanos(startup.net)})`,
      "",
    ],
    row(
      "wake-ups in 3 s before a far deadline",
      "0",
      String(wakeups),
      wakeups <= 0,
    ),
    row(
      "CPU of an unread 1 ns timer",
      "< 2%",
      `${(100 * unreadShare).toFixed(2)}%`,
      unreadShare < 0.02,
    ),
  ]);
}
