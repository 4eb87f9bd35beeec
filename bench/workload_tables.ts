// The tables of pacers and of scattered jobs. workloads.ts does the measuring.

import { basename } from "node:path";
import { formatCount } from "../src/cli/format.ts";
import { formatNanos } from "../src/time/format.ts";
import { eachCheckout, others, OWN } from "./checkouts.ts";
import { median, repeated, runScriptIn } from "./processes.ts";
import { percent, printTable } from "./report.ts";
import type { Scattered } from "./workloads.ts";

/** The cell of `setTimeout`, and then one for each source. Other checkouts follow in brackets. */
async function cellsOf<Result>(
  rounds: number,
  sources: string[],
  [measure = "", ...args]: string[],
  format: (results: Result[]) => string,
): Promise<string[]> {
  const run = (source: string) => (checkout = OWN) =>
    runScriptIn<Result>(checkout, "workloads", measure, source, ...args);
  const cells = [format(await repeated(rounds, run("setTimeout")))];
  for (const source of sources) {
    const [ours, ...theirs] = (await eachCheckout(rounds, run(source))).map(
      format,
    );
    const beside = theirs.map((cell, index) =>
      ` (${basename(others[index] ?? "")}: ${cell})`
    );
    cells.push(ours + beside.join(""));
  }
  return cells;
}

const PACERS = {
  "1 kHz, beside 3 ms chunks": "pacer 1000 0.3 3",
  "1 kHz, beside 25 ms chunks": "pacer 1000 0.3 25",
  "1 kHz, in a saturated `Deno.serve`": "pacer 1000 0.3 server",
};

export async function measurePacers(rounds: number): Promise<void> {
  const rows = [];
  const format = (shares: number[]) => median(shares).toFixed(2);
  for (const [title, words] of Object.entries(PACERS)) {
    const args = words.split(" ");
    rows.push([
      title,
      ...await cellsOf(rounds, ["kernel", "web"], args, format),
    ]);
  }
  printTable(
    "A pacer's share of its ticks, with work for 30% of the thread",
    ["pacer", "`setTimeout`", "ktimer", "on web timers"],
    rows,
  );
}

export async function measureScattered(rounds: number): Promise<void> {
  const rows = [];
  const format = (results: Scattered[]) => {
    const of = (figure: keyof Scattered) =>
      median(results.map((result) => result[figure]));
    return [percent(of("cpu")), formatNanos(of("p50")), formatNanos(of("p99"))]
      .join("; ");
  };
  for (const size of [20, 200, 2000]) {
    const args = ["scattered", `${size}`];
    rows.push([
      formatCount(size),
      ...await cellsOf(rounds, ["plain", "slack"], args, format),
    ]);
  }
  printTable(
    "Jobs of 20 ms at scattered phases: share of a core; p50; p99",
    ["jobs", "`setTimeout`", "ktimer", "`slack: 1`"],
    rows,
  );
}
