import { type Clock, now } from "../api/clocks.ts";
import { interval } from "../api/interval.ts";
import { load } from "../api/load.ts";
import type { Fraction } from "../time/nanos.ts";
import { readPeriod } from "../time/period.ts";
import { Punctuality } from "./punctuality.ts";

export interface Measurement {
  readonly period: bigint | { hertz: number };
  /** It ends at whichever of these three comes first. */
  readonly duration?: bigint | undefined;
  readonly loops?: number | undefined;
  readonly signal?: AbortSignal;
  readonly clock?: Clock;
  readonly spin?: bigint | "auto";
  readonly onTick?: ((soFar: Punctuality) => void) | undefined;
}

/** In nanoseconds, exactly as the ticker will keep it. */
export function exactPeriod({ period }: Pick<Measurement, "period">): Fraction {
  return readPeriod(period, "measure latency");
}

export async function measureTimer(plan: Measurement): Promise<Punctuality> {
  const { period, duration, loops = Infinity } = plan;
  const { clock = "monotonic", spin = 0n, signal = null } = plan;
  const result = new Punctuality(exactPeriod(plan));
  const periods = duration === undefined
    ? Infinity
    : result.periodsIn(duration);
  load();
  try {
    for await (const tick of interval(period, { clock, spin, signal })) {
      const reading = now(clock);
      // From the tick, so that a step of the wall clock moves the start along.
      const start = tick.scheduled - result.timeOf(tick.count);
      // With the way from the timer to this loop body, which a program pays too.
      const lateness = tick.lateness + reading - tick.observed;
      result.record(reading - start, tick.count, lateness);
      if (result.ticks >= loops || result.passed >= periods) break;
      plan.onTick?.(result);
    }
  } catch (error) {
    if (!signal?.aborted) throw error;
  }
  return result;
}
