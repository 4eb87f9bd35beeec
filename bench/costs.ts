// Every measure but punctuality on a thread that is otherwise idle.

import { formatCount } from "../src/cli/format.ts";
import { formatNanos } from "../src/time/format.ts";
import type { Crowd, SleepCost } from "./footprint.ts";
import { FLOOR } from "./lateness.ts";
import { inTurn, median, output, runScript } from "./processes.ts";
import { percent, printTable, times, withRatio } from "./report.ts";

export async function measureBusyThread(rounds: number): Promise<void> {
  const cases = [
    [
      "A 3 to 7 ms wait's lateness, beside 2 ms jobs that yield with `setImmediate`",
      "beside",
      "immediate",
      "5",
    ],
    [
      "The same, beside 200 µs jobs in a `MessageChannel` loop",
      "beside",
      "channel",
      "5",
    ],
    [
      "An 8 to 12 ms wait's lateness, in a saturated `Deno.serve` with 200 µs handlers",
      "beside",
      "serve",
      "10",
    ],
    [
      "A request from another process, beside a 1 ms loop with a 2 ms body",
      "lateLoop",
      "outside",
    ],
    ["The same, by `fetch` from the same program", "lateLoop", "inside"],
  ] as const;
  const rows = [];
  for (const [title, measure, ...args] of cases) {
    const { web, ktimer } = await inTurn(
      rounds,
      ["web", "ktimer"],
      (source) => runScript<number>("neighbours", measure, source, ...args),
    );
    rows.push([
      title,
      formatNanos(median(web)),
      withRatio(median(ktimer), median(web)),
    ]);
  }
  printTable("A busy thread", ["median", "web timers", "ktimer"], rows);
}

export async function measureSleeps(rounds: number): Promise<void> {
  const names = ["setTimeout", "sleep", "slack"] as const;
  const rows = [];
  for (const size of [100_000, 1_000_000]) {
    for (const spread of [0, 1000, 10_000]) {
      const costs = await inTurn(
        rounds,
        names,
        (name) =>
          runScript<SleepCost>("footprint", "sleeps", name, size, spread),
      );
      const of = (name: typeof names[number], figure: keyof SleepCost) =>
        median(costs[name].map((cost) => cost[figure]));
      rows.push([
        formatCount(size),
        spread === 0 ? "all equal" : `over ${spread / 1000} s`,
        ...names.map((name) =>
          withRatio(of(name, "cpu"), of("setTimeout", "cpu"))
        ),
        `${Math.round(of("sleep", "bytes"))} B (${
          times(of("sleep", "bytes"), of("setTimeout", "bytes"))
        })`,
      ]);
    }
  }
  printTable("Many sleeps: CPU and memory for each", [
    "sleeps",
    "delays",
    "promise round `setTimeout`",
    "`sleep`",
    "with 1 ms of `slack`",
    "memory",
  ], rows);
}

async function measureStartup(): Promise<string> {
  const folder = Deno.makeTempDirSync();
  const sources = {
    net: 'import "node:net";',
    ktimer: `import { sleep } from "${
      import.meta.resolve("../mod.ts")
    }"; await sleep(1000n);`,
  };
  const { net, ktimer } = await inTurn(41, ["net", "ktimer"], (name) => {
    const file = `${folder}/${name}.ts`;
    Deno.writeTextFileSync(file, sources[name]);
    const args = ["run", "--allow-ffi", file];
    const command = new Deno.Command(Deno.execPath(), { args, cwd: folder });
    const before = performance.now();
    if (!command.outputSync().success) throw new Error(`${name} failed`);
    return (performance.now() - before) * 1e6;
  });
  Deno.removeSync(folder, { recursive: true });
  return withRatio(median(ktimer), median(net));
}

export async function measureCosts(rounds: number): Promise<void> {
  const footprint = <Result = number>(...args: (string | number)[]) =>
    runScript<Result>("footprint", ...args);
  const churn = await inTurn(
    3 * rounds,
    ["floor", "ktimer"],
    async (name) =>
      name === "floor"
        ? Number(await output(FLOOR, ["churn"]))
        : footprint("churn"),
  );
  const { 5000: small, 50000: large } = await inTurn(
    rounds,
    ["5000", "50000"],
    (size) => footprint<Crowd>("crowd", size),
  );
  const cpuOf = (crowds: Crowd[]) =>
    median(crowds.map((crowd) => crowd.cpuPerExpiration));
  const countsOf = ([crowd]: Crowd[]) =>
    `${crowd?.threads} and ${crowd?.descriptors}`;
  printTable("Other costs", ["measure", "found"], [
    [
      "Import and first timer, against importing `node:net` alone",
      await measureStartup(),
    ],
    [
      "Create, set and close a `Timer`, against the three bare calls",
      withRatio(median(churn.ktimer), median(churn.floor)),
    ],
    [
      "CPU a tick with 50,000 tickers, against 5,000",
      withRatio(cpuOf(large), cpuOf(small)),
    ],
    [
      "Threads and descriptors, likewise",
      `${countsOf(large)}, against ${countsOf(small)}`,
    ],
    [
      "Memory of an idle `Timer`",
      `${Math.round(await footprint("memory", 50_000))} B`,
    ],
    [
      "Wake-ups in 3 s before a far deadline",
      String(await footprint("wakeups", 3)),
    ],
    ["CPU of an unread 1 ns timer", percent(await footprint("unread"))],
  ]);
}
