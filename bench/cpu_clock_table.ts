// The table of waits on CPU clocks. cpu_clocks.ts does the measuring.

import { basename } from "node:path";
import { formatNanos } from "../src/time/format.ts";
import { eachCheckout, others } from "./checkouts.ts";
import type { Budget, Usage } from "./cpu_clocks.ts";
import { median, runScriptIn, startIdle } from "./processes.ts";
import { percent, printTable, withRatio } from "./report.ts";

const BUDGET_WATCH_MS = 10_000;
const CHILDREN = 300;

function run<Result>(checkout: string, ...args: (string | number)[]) {
  return runScriptIn<Result>(checkout, "cpu_clocks", ...args);
}

/** One cell for each checkout. */
async function cellsOf<Result>(
  rounds: number,
  measure: (checkout: string) => Promise<Result>,
  format: (results: Result[]) => string,
): Promise<string[]> {
  return (await eachCheckout(rounds, measure)).map(format);
}

const shareOf = (usages: Usage[], clock: "thread" | "process") =>
  median(usages.map((usage) => usage[clock] / usage.elapsed));

/** Here and in the next, both processes are idle, and so can run together. */
function budgetCells(): Promise<string[]> {
  return cellsOf(1, async (checkout) => {
    const [watched, plain] = await Promise.all([
      run<Budget>(checkout, "budget", 20, BUDGET_WATCH_MS),
      run<Budget>(checkout, "budget", 0, BUDGET_WATCH_MS),
    ]);
    const time = formatNanos(watched.elapsed);
    if (watched.hasAborted) return `aborts after ${time}`;
    return `${formatNanos(watched.thread)} is used in ${time}, ` +
      `against ${formatNanos(plain.thread)} with no timeout`;
  }, String);
}

function ownClockCells(rounds: number): Promise<string[]> {
  return cellsOf(rounds, async (checkout) => {
    const [watched, plain] = await Promise.all([
      run<Usage>(checkout, "ownClock", 1),
      run<Usage>(checkout, "ownClock", 0),
    ]);
    return shareOf([watched], "process") - shareOf([plain], "process");
  }, (added) => `${(1000 * median(added)).toFixed(2)} ms a second`);
}

/** The whole process is shown too, so that work cannot hide on another thread. */
function sleepsCells(rounds: number, pid: number): Promise<string[]> {
  return cellsOf(
    rounds,
    (checkout) => run<Usage>(checkout, "sleeps", 6000, pid),
    (usages) =>
      `${percent(shareOf(usages, "thread"))} of the thread; ` +
      `${percent(shareOf(usages, "process"))} of a core in all`,
  );
}

function tickCells(rounds: number, pids: number[]): Promise<string[]> {
  return cellsOf(rounds, async (checkout) => ({
    alone: await run<number>(checkout, "tick"),
    beside: await run<number>(checkout, "tick", ...pids),
  }), (results) =>
    withRatio(
      median(results.map(({ beside }) => beside)),
      median(results.map(({ alone }) => alone)),
    ));
}

export async function measureCpuClocks(rounds: number): Promise<void> {
  await using children = startIdle(CHILDREN);
  const { pids } = children;
  const head = ["case", "found", ...others.map((each) => basename(each))];
  printTable("Waits on CPU clocks", head, [
    [
      '`timeoutSignal(20, { clock: "thread-cpu" })` in an idle program',
      ...await budgetCells(),
    ],
    [
      'What watching `"process-cpu"` adds to that clock',
      ...await ownClockCells(rounds),
    ],
    [
      "6,000 sleeps on an idle child's clock",
      ...await sleepsCells(rounds, pids[0] ?? 0),
    ],
    [
      `A 1 kHz tick's CPU beside waits on ${CHILDREN} children, against one alone`,
      ...await tickCells(rounds, pids),
    ],
  ]);
}
