// Every measure but punctuality on a thread that is otherwise idle.

import { formatCount } from "../src/cli/format.ts";
import { formatNanos } from "../src/time/format.ts";
import { compare, eachCheckout, otherHeads, OWN } from "./checkouts.ts";
import type { SleepCost } from "./footprint.ts";
import { FLOOR } from "./lateness.ts";
import { median, output, repeated, runScriptIn } from "./processes.ts";
import { percent, printTable, times, withRatio } from "./report.ts";

/** A title, and the arguments of neighbours.ts but for the source of ticks. */
const BUSY_CASES = {
  "A 3 to 7 ms wait's lateness, beside 2 ms jobs that yield with `setImmediate`":
    "beside immediate 5",
  "The same, beside 200 µs jobs in a `MessageChannel` loop": "beside channel 5",
  "An 8 to 12 ms wait's lateness, in a saturated `Deno.serve` with 200 µs handlers":
    "beside serve 10",
  "A request from another process, beside a 1 ms loop with a 2 ms body":
    "requests 1 1 2",
  'The same, if it is a `"burst"` loop, which never catches up':
    "requests 1 1 2 burst",
  "A request from another process, beside 2,000 loops of 16 ms with 10 µs bodies":
    "requests 2000 16 0.01",
};

export async function measureBusyThread(rounds: number): Promise<void> {
  const rows = [];
  for (const [title, words] of Object.entries(BUSY_CASES)) {
    const [measure = "", ...args] = words.split(" ");
    const run = (checkout: string, source: string) =>
      runScriptIn<number>(checkout, "neighbours", measure, source, ...args);
    const web = median(await repeated(rounds, () => run(OWN, "web")));
    const [ours, ...ratios] = compare(
      await eachCheckout(rounds, (checkout) => run(checkout, "ktimer")),
    );
    rows.push([title, formatNanos(web), withRatio(ours, web), ...ratios]);
  }
  const head = ["median", "web timers", "ktimer", ...otherHeads()];
  printTable("A busy thread", head, rows);
}

/** A title, and the loops of footprint.ts: the web timers' way, and ktimer's. */
const TICKER_CASES = [
  ["A callback: `setInterval`, `every`", "setInterval", "every"],
  [
    "`for await`: `node:timers/promises`, `interval`",
    "timers/promises",
    "interval",
  ],
] as const;

export async function measureTickers(rounds: number): Promise<void> {
  const rows = [];
  for (const [title, theirs, name] of TICKER_CASES) {
    const run = (name: string) => (checkout = OWN) =>
      runScriptIn<number>(checkout, "footprint", "saturated", name, 10_000, 8);
    const web = median(await repeated(rounds, run(theirs)));
    const [ours, ...ratios] = compare(await eachCheckout(rounds, run(name)));
    rows.push([title, formatNanos(web), withRatio(ours, web), ...ratios]);
  }
  const head = ["loop", "web timers", "ktimer", ...otherHeads()];
  printTable("Many tickers: CPU a call, with 10,000 of 8 ms", head, rows);
}

export async function measureSleeps(rounds: number): Promise<void> {
  const rows = [];
  const size = 100_000;
  for (const spread of [0, 1000, 10_000]) {
    const run = (name: string) => (checkout = OWN) =>
      runScriptIn<SleepCost>(
        checkout,
        "footprint",
        "sleeps",
        name,
        size,
        spread,
      );
    const web = await repeated(rounds, run("setTimeout"));
    const plain = await eachCheckout(rounds, run("sleep"));
    const slack = await eachCheckout(rounds, run("slack"));
    const of = (costs: SleepCost[][], figure: keyof SleepCost) =>
      compare(costs.map((each) => each.map((cost) => cost[figure])));
    const [[webCpu], [webBytes]] = [of([web], "cpu"), of([web], "bytes")];
    const figures = [of(plain, "cpu"), of(slack, "cpu"), of(plain, "bytes")];
    const [cpu = NaN, slackCpu = NaN, bytes = NaN] = figures.map(([x]) => x);
    rows.push([
      spread === 0 ? "all equal" : `over ${spread / 1000} s`,
      formatNanos(webCpu),
      withRatio(cpu, webCpu),
      withRatio(slackCpu, webCpu),
      `${Math.round(bytes)} B (${times(bytes, webBytes)})`,
      ...otherHeads().map((_, index) =>
        figures.map((figure) => figure[index + 1]).join(", ")
      ),
    ]);
  }
  printTable(`Many sleeps: CPU and memory for each of ${formatCount(size)}`, [
    "delays",
    "promise around `setTimeout`",
    "`sleep`",
    "with 1 ms of `slack`",
    "memory",
    ...otherHeads(),
  ], rows);
}

/** The time that a whole process takes to run this source. */
function timeProgram(source: string): number {
  const folder = Deno.makeTempDirSync();
  Deno.writeTextFileSync(`${folder}/app.js`, source);
  const args = ["run", "--allow-ffi", "app.js"];
  const command = new Deno.Command(Deno.execPath(), { args, cwd: folder });
  const before = performance.now();
  const { success } = command.outputSync();
  const elapsed = (performance.now() - before) * 1e6;
  Deno.removeSync(folder, { recursive: true });
  if (!success) throw new Error(`${source} failed`);
  return elapsed;
}

export async function measureCosts(rounds: number): Promise<void> {
  const footprint = async (count: number, ...args: (string | number)[]) =>
    compare(
      await eachCheckout(
        count,
        (checkout) => runScriptIn<number>(checkout, "footprint", ...args),
      ),
    );
  const row = (
    title: string,
    [ours, ...ratios]: [number, ...string[]],
    format: (value: number) => string = formatNanos,
  ) => [title, format(ours), ...ratios];
  const empty = median(await repeated(41, () => timeProgram("")));
  const startup = await eachCheckout(41, (checkout) =>
    timeProgram(
      `import { sleep } from "${checkout}/mod.ts"; await sleep(1000n);`,
    ));
  const bareCalls = median(
    await repeated(
      3 * rounds,
      async () => Number(await output(FLOOR, ["churn"])),
    ),
  );
  printTable("Other costs", ["measure", "found", ...otherHeads()], [
    row(
      "Import and first timer, against an empty program",
      compare(startup),
      (ours) => `${formatNanos(ours)}, against ${formatNanos(empty)}`,
    ),
    row(
      "What the first fast ticker takes to tune its thread",
      await footprint(3 * rounds, "firstFastTicker"),
    ),
    row(
      "Create, set and close a `Timer`, against the three bare calls",
      await footprint(3 * rounds, "churn"),
      (ours) => withRatio(ours, bareCalls),
    ),
    row(
      "CPU a tick of a 2 ms loop that awaits",
      await footprint(rounds, "pending", 0),
    ),
    row(
      "The same, beside 50,000 pending timeouts with slack",
      await footprint(rounds, "pending", 50_000),
    ),
    row(
      "Memory of an idle `Timer`",
      await footprint(1, "memory", 50_000),
      (bytes) => `${Math.round(bytes)} B`,
    ),
    row(
      "Wake-ups in 3 s before a far deadline",
      await footprint(1, "wakeups", 3),
      String,
    ),
    row("CPU of an unread 1 ns timer", await footprint(1, "unread"), percent),
  ]);
}
