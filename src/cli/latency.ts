import { tuneThread } from "../api/tune_thread.ts";
import { describe } from "../arguments/describe.ts";
import { MOST_CPUS } from "../backends/backend.ts";
import { CLOCK_NAMES, type ClockName } from "../time/clock_table.ts";
import { ceiling, MILLISECOND, SECOND } from "../time/nanos.ts";
import { parseArguments } from "./arguments.ts";
import { paint } from "./format.ts";
import { formatNanos } from "../time/format.ts";
import { chart, percentiles, progressLine, summary } from "./latency_report.ts";
import { exactPeriod, type Measurement, measureTimer } from "./measure.ts";
import type { Punctuality } from "./punctuality.ts";
import { joinUnits, parseDuration, parsePeriod } from "./typed_duration.ts";
import { UsageError } from "./usage.ts";

const OPTIONS = {
  interval: { type: "string", short: "i" },
  duration: { type: "string", short: "D" },
  loops: { type: "string", short: "l" },
  clock: { type: "string", short: "c" },
  spin: { type: "string" },
  tune: { type: "boolean" },
  priority: { type: "string", short: "p" },
  affinity: { type: "string", short: "a" },
  json: { type: "boolean" },
  quiet: { type: "boolean", short: "q" },
} as const;
const DEFAULT_DURATION = 10n * SECOND;
const REDRAW_MS = 200;
const CLEAR_LINE = "\r\x1b[K";
/** As a shell reports them: 128 plus the signal's number. */
const EXIT_STATUS = { SIGINT: 130, SIGTERM: 143 };
/** A CPU clock would stand still while the command waits. */
const CLOCKS = CLOCK_NAMES.filter((name) => !name.endsWith("-cpu"));

interface Plan extends Measurement {
  readonly clock: ClockName;
  readonly spin: bigint | "auto";
}

function readPlan(
  given: Partial<
    Record<"interval" | "duration" | "loops" | "clock" | "spin", string>
  >,
): Plan {
  const time = (name: "duration" | "spin") =>
    given[name] === undefined
      ? undefined
      : parseDuration(given[name], `--${name}`);
  const period = given.interval === undefined
    ? MILLISECOND
    : parsePeriod(given.interval, "--interval");
  const isAuto = given.spin?.trim().toLowerCase() === "auto";
  const spin = isAuto ? "auto" : time("spin") ?? 0n;
  const loops = given.loops === undefined ? undefined : readLoops(given.loops);
  const duration = time("duration") ?? (loops ? undefined : DEFAULT_DURATION);
  const clock = CLOCKS.find((name) =>
    name === (given.clock?.toLowerCase() ?? "monotonic")
  );
  if (clock === undefined) {
    throw new UsageError(
      `--clock ${describe(given.clock)} must be one of ${CLOCKS.join(", ")}`,
    );
  }
  if (period === 0n) {
    throw new UsageError("--interval must be longer than zero");
  }
  const nanos = ceiling(exactPeriod({ period }));
  if (spin !== "auto" && spin >= nanos) {
    throw new UsageError(
      `--spin must be shorter than the interval of ${formatNanos(nanos)}`,
    );
  }
  if (duration !== undefined && duration < nanos) {
    throw new UsageError(
      `--duration (${formatNanos(duration)}) must be at least the interval of ${
        formatNanos(nanos)
      }`,
    );
  }
  return { period, spin, loops, duration, clock };
}

function readLoops(text: string): number {
  if (/^\s*0*[1-9]\d{0,14}\s*$/.test(text)) return Number(text);
  throw new UsageError(
    `--loops ${describe(text)} must be a whole number above zero, like 1000`,
  );
}

/** Null if the thread is to be left as it is. */
function readTuning(
  given: { tune?: boolean; priority?: string; affinity?: string },
): { priority?: number; cpus?: number[] } | null {
  if (given.priority !== undefined && !/^\s*\d{1,2}\s*$/.test(given.priority)) {
    throw new UsageError(
      `--priority ${
        describe(given.priority)
      } must be a whole number from 1 to 99, or 0 for none`,
    );
  }
  const priority = Number(given.priority ?? 0) || undefined;
  const cpus = given.affinity === undefined
    ? undefined
    : readCpuList(given.affinity);
  if (!given.tune && !priority && !cpus) return null;
  return { ...(priority && { priority }), ...(cpus && { cpus }) };
}

function readCpuList(text: string): number[] {
  return text.split(",").flatMap((range) => {
    const [, first, last = first] = /^\s*(\d+)(?:-(\d+))?\s*$/.exec(range) ??
      [];
    const [from, to] = [Number(first), Number(last)];
    if (!(from <= to && to < MOST_CPUS)) {
      throw new UsageError(
        `--affinity ${
          describe(text)
        } must list CPUs below ${MOST_CPUS}, like 1 or 0,2-3`,
      );
    }
    return Array.from({ length: to - from + 1 }, (_, index) => from + index);
  });
}

/** In nanoseconds, which a rate can make fractional. */
function intervalOf(plan: Plan): number {
  const [nanos, divisor] = exactPeriod(plan);
  return Number(nanos) / Number(divisor);
}

function title(plan: Plan, isTuned: boolean): string {
  const { period, clock, spin } = plan;
  const rate = typeof period === "bigint" ? "" : ` (${period.hertz} Hz)`;
  const margin = spin === "auto" ? "a learnt margin" : formatNanos(spin);
  return `A tick every ${
    formatNanos(intervalOf(plan))
  }${rate} on the ${clock} clock` +
    (spin === 0n ? "" : `, spinning for ${margin}`) +
    (isTuned ? ", on a tuned thread" : "");
}

function write(text: string): void {
  Deno.stdout.writeSync(new TextEncoder().encode(text));
}

function progressDrawer(plan: Plan): (soFar: Punctuality) => void {
  const periods = Number(plan.duration ?? Infinity) / intervalOf(plan);
  let drawnAt = -Infinity;
  return (soFar) => {
    if (performance.now() - drawnAt < REDRAW_MS) return;
    drawnAt = performance.now();
    const byLoops = soFar.ticks / (plan.loops ?? Infinity);
    const fraction = Math.max(soFar.passed / periods, byLoops);
    write(CLEAR_LINE + progressLine(soFar, fraction));
  };
}

export async function latency(args: string[]): Promise<number> {
  if (args.some((arg) => /^(-h\d*|--histogram(=.*)?)$/.test(arg))) {
    throw new UsageError(
      "there is no -h with a limit, as cyclictest has: the histogram is always printed, and scales itself",
    );
  }
  const { values } = parseArguments({
    args: joinUnits(args),
    options: OPTIONS,
  });
  const plan = readPlan(values);
  const { clock, spin } = plan;
  const isLive = Deno.stdout.isTerminal() && !values.json && !values.quiet;

  const wanted = readTuning(values);
  using tuning = wanted && tuneThread(wanted);
  const stop = new AbortController();
  const interrupt = () => stop.abort(EXIT_STATUS.SIGINT);
  const terminate = () => stop.abort(EXIT_STATUS.SIGTERM);
  Deno.addSignalListener("SIGINT", interrupt);
  Deno.addSignalListener("SIGTERM", terminate);
  if (!values.json && !values.quiet) {
    console.log(`${paint("bold", title(plan, tuning !== null))}\n`);
  }
  const result = await measureTimer({
    ...plan,
    signal: stop.signal,
    onTick: isLive ? progressDrawer(plan) : undefined,
  }).finally(() => {
    Deno.removeSignalListener("SIGINT", interrupt);
    Deno.removeSignalListener("SIGTERM", terminate);
  });
  if (isLive) write(CLEAR_LINE);

  const interrupted = stop.signal.aborted;
  if (values.json) {
    const report = {
      clock,
      interval: intervalOf(plan),
      spin: spin === "auto" ? spin : Number(spin),
      tuning: tuning && { ...wanted, shortSlice: tuning.shortSlice },
      interrupted,
      ticks: result.ticks,
      missed: result.missed,
      lateness: percentiles(result.lateness),
      mean: result.ticks === 0 ? null : Math.round(result.lateness.mean),
      histogram: result.lateness.bands(),
    };
    console.log(JSON.stringify(report, null, 2));
  } else {
    console.log(summary(result));
    if (!values.quiet && result.ticks > 0) {
      console.log(`\n${chart(result.lateness)}`);
    }
  }
  return interrupted ? stop.signal.reason : 0;
}
