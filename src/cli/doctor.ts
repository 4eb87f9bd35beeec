import { CLOCK_NAMES, type ClockName } from "../time/clock_table.ts";
import { resolution } from "../api/clocks.ts";
import { TimerError } from "../errors/timer_error.ts";
import { kernelRelease, timerLimit } from "../backends/kernel/kernel.ts";
import { grantFor } from "../backends/kernel/loader/library_file.ts";
import { library } from "../backends/kernel/loader/loader.ts";
import { ABI_VERSION } from "../backends/kernel/symbols.ts";
import { MAX_NANOS } from "../time/nanos.ts";
import { Timer } from "../api/timer.ts";
import { parseArguments } from "./arguments.ts";
import { formatCount, paint, table } from "./format.ts";
import { formatNanos } from "../time/format.ts";
import { describeTunings, findTunings } from "./tunings.ts";

interface ClockHealth {
  clock: ClockName;
  resolution: number | null;
  canArm: boolean;
  code?: string;
  problem?: string;
}

function tryClock(clock: ClockName): ClockHealth {
  let step: number | null = null;
  let timer: Timer | undefined;
  try {
    step = Number(resolution(clock));
    timer = new Timer({ clock });
    timer.set({ value: { hours: 1 } });
    return { clock, resolution: step, canArm: true };
  } catch (error) {
    if (!(error instanceof TimerError)) throw error;
    const { code, message: problem } = error;
    return { clock, resolution: step, canArm: false, code, problem };
  } finally {
    timer?.close();
  }
}

export function doctor(args: string[]): number {
  const { values } = parseArguments({
    args,
    options: { json: { type: "boolean" } },
  });
  const deno = `${Deno.version.deno} (${Deno.build.target})`;
  // First, since it is worth knowing even if the library does not load.
  if (!values.json) console.log(`Deno         ${deno}`);
  const { source, path = null } = library();
  const limit = timerLimit();
  const report = {
    deno: Deno.version.deno,
    kernel: kernelRelease(),
    library: { source, path, abi: ABI_VERSION },
    flag: path === null ? "--allow-ffi" : grantFor(path),
    timerLimit: limit === MAX_NANOS ? null : Number(limit),
    tunings: findTunings(),
    clocks: CLOCK_NAMES.map(tryClock),
  };
  if (values.json) {
    console.log(JSON.stringify(report, null, 2));
    return 0;
  }
  const limitText = report.timerLimit === null ? "none" : formatCount(limit);
  console.log(table([
    ["Kernel", `Linux ${report.kernel}`],
    ["Library", `${path ?? "in memory"} (${source}, ABI ${ABI_VERSION})`],
    ["Flag", report.flag],
    [
      "Timer limit",
      `${limitText} for this user (RLIMIT_SIGPENDING, ulimit -i)`,
    ],
    ...describeTunings(report.tunings),
  ]));
  const rows = report.clocks.map(({ clock, resolution, canArm, code }) => [
    clock,
    resolution === null ? "unknown" : formatNanos(resolution),
    canArm ? paint("green", "yes") : paint("yellow", `no (${code})`),
  ]);
  console.log(`\n${table([["clock", "resolution", "can arm"], ...rows], [1])}`);
  for (const { problem } of report.clocks) {
    if (problem !== undefined) console.log(`\n${problem}`);
  }
  return 0;
}
