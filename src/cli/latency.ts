import { parseArgs } from "node:util";
import { CLOCK_NAMES, type ClockName } from "../time/clock_table.ts";
import { MILLISECOND, SECOND } from "../time/nanos.ts";
import { formatNanos, paint } from "./format.ts";
import { chart, percentiles, progressLine, summary } from "./latency_report.ts";
import { type Measurement, measureTimer } from "./measure.ts";
import type { Punctuality } from "./punctuality.ts";
import { joinUnits, parseDuration } from "./typed_duration.ts";
import { UsageError } from "./usage.ts";

const OPTIONS = {
  interval: { type: "string", short: "i" },
  duration: { type: "string", short: "D" },
  loops: { type: "string", short: "l" },
  clock: { type: "string", short: "c" },
  spin: { type: "string" },
  json: { type: "boolean" },
  quiet: { type: "boolean", short: "q" },
} as const;
const DEFAULT_DURATION = 10n * SECOND;
const REDRAW_MS = 200;
const CLEAR_LINE = "\r\x1b[K";
const INTERRUPTED = 130;
/** A CPU clock would stand still while the command waits. */
const CLOCKS = CLOCK_NAMES.filter((name) => !name.endsWith("-cpu"));

interface Plan extends Measurement {
  readonly clock: ClockName;
  readonly spin: bigint;
}

function readPlan(
  given: Partial<
    Record<"interval" | "duration" | "loops" | "clock" | "spin", string>
  >,
): Plan {
  const time = (name: "interval" | "duration" | "spin") =>
    given[name] === undefined
      ? undefined
      : parseDuration(given[name], `--${name}`);
  const period = time("interval") ?? MILLISECOND;
  const spin = time("spin") ?? 0n;
  const loops = given.loops === undefined ? undefined : readLoops(given.loops);
  const duration = time("duration") ?? (loops ? undefined : DEFAULT_DURATION);
  const clock = CLOCKS.find((name) =>
    name === (given.clock?.toLowerCase() ?? "monotonic")
  );
  if (clock === undefined) {
    throw new UsageError(
      `--clock "${given.clock}" must be one of ${CLOCKS.join(", ")}`,
    );
  }
  if (period === 0n) {
    throw new UsageError("--interval must be longer than zero");
  }
  if (spin >= period) {
    throw new UsageError(
      `--spin must be shorter than the interval of ${formatNanos(period)}`,
    );
  }
  if (duration !== undefined && duration < period) {
    throw new UsageError(
      `--duration (${formatNanos(duration)}) must be at least the interval of ${
        formatNanos(period)
      }`,
    );
  }
  return { period, spin, loops, duration, clock };
}

function readLoops(text: string): number {
  if (/^\s*0*[1-9]\d{0,14}\s*$/.test(text)) return Number(text);
  throw new UsageError(
    `--loops "${text}" must be a whole number above zero, like 1000`,
  );
}

function write(text: string): void {
  Deno.stdout.writeSync(new TextEncoder().encode(text));
}

function progressDrawer(plan: Plan): (soFar: Punctuality) => void {
  const periods = Number(plan.duration ?? Infinity) / Number(plan.period);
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
  const { values } = parseArgs({ args: joinUnits(args), options: OPTIONS });
  const plan = readPlan(values);
  const { clock, period, spin } = plan;
  const isLive = Deno.stdout.isTerminal() && !values.json && !values.quiet;

  const stop = new AbortController();
  const interrupt = () => stop.abort();
  Deno.addSignalListener("SIGINT", interrupt);
  if (!values.json && !values.quiet) {
    const spinning = spin === 0n ? "" : `, spinning for ${formatNanos(spin)}`;
    const title = `A tick every ${
      formatNanos(period)
    } on the ${clock} clock${spinning}`;
    console.log(`${paint("bold", title)}\n`);
  }
  const result = await measureTimer({
    ...plan,
    signal: stop.signal,
    onTick: isLive ? progressDrawer(plan) : undefined,
  }).finally(() => Deno.removeSignalListener("SIGINT", interrupt));
  if (isLive) write(CLEAR_LINE);

  const interrupted = stop.signal.aborted;
  if (values.json) {
    const report = {
      clock,
      interval: Number(period),
      spin: Number(spin),
      interrupted,
      ticks: result.ticks,
      missed: result.missed,
      lateness: percentiles(result.lateness),
      histogram: result.lateness.bands(),
    };
    console.log(JSON.stringify(report, null, 2));
  } else {
    console.log(summary(result));
    if (!values.quiet && result.ticks > 0) {
      console.log(`\n${chart(result.lateness)}`);
    }
  }
  return interrupted ? INTERRUPTED : 0;
}
