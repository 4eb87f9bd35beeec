import { openTimer } from "../timers/open_timer.ts";
import type { TimerState } from "../timers/timer_state.ts";
import {
  complaint,
  type Fields,
  readChoice,
  readFlag,
  readInteger,
  readOptions,
} from "../arguments/checks.ts";
import type { Duration } from "../time/duration.ts";
import { COALESCE, type MissedPolicy } from "../time/grid.ts";
import { clockFor, type Instant } from "../time/instant.ts";
import { checkHasFixedDays, type Clocks, countsDays } from "../time/mixups.ts";
import type { Period } from "../time/period.ts";
import { placeGrid, type Placement } from "./placement.ts";
import { GridTicker, type Ticker } from "./ticker.ts";
import {
  HELPER_OPTIONS,
  readTimerOptions,
  type SlackOption,
  type TimerOptions,
} from "./timer_options.ts";
import { readLength, readStart, readTickPeriod } from "./times.ts";
import { type BackendProvider, MAIN } from "./backend_provider.ts";

/**
 * Options for {@linkcode interval} and {@linkcode every}.
 *
 * @example
 * ```ts
 * import { interval, type IntervalOptions } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * const options: IntervalOptions = { clock: "realtime", align: true };
 * for await (const { scheduled } of interval(10, options)) {
 *   assert.equal(scheduled % 10_000_000n, 0n);
 *   break;
 * }
 * ```
 */
export interface IntervalOptions extends TimerOptions, SlackOption {
  /**
   * What follows a stall that lasts past a second deadline.
   *
   * - `"coalesce"` (the default): one tick, with the overrun.
   * - `"burst"`: every missed tick, one by one, in constant memory.
   * - `"delay"`: one tick, with the overrun, and the grid starts again from
   *   there. An aligned grid stays aligned. A tick that is late by less than a period
   *   has missed nothing: with 300 ms, a stall until 590 gives ticks at 590 and 600.
   */
  missed?: "coalesce" | "burst" | "delay";
  /**
   * With `missed: "burst"`, the most overdue ticks that come one by one. Any older
   * ones become the `overrun` of the first, so `count` stays exact. This makes
   * `ticker.wait()` a token bucket of that size, for any number of callers.
   *
   * With a 10 ms period, `maxBurst: 3` and a stall until 105 ms, the counts are 8, 9
   * and 10, and tick 8 has an overrun of 7. The grid runs on while the bucket is full,
   * so `maxBurst + 1` callers can get through almost at once.
   *
   * It is a whole number from 1. With another policy it is a `TypeError`.
   */
  maxBurst?: number;
  /**
   * Tick at once instead of after one period. With `align` or `start`, that tick
   * stands for the latest point of the grid that has passed, and its `lateness` counts
   * from the call. If `start` is still to come, tick 1 is `start`.
   */
  immediate?: boolean;
  /**
   * Tick on whole multiples of the period on the clock. It needs a `clock`: `"realtime"`
   * to align to the date, or `"monotonic"` to align to the boot.
   */
  align?: boolean;
  /** With `align`: tick this long after each multiple. */
  offset?: Duration;
  /**
   * The grid passes through this instant, and tick 1 is the first of its points
   * that is not before the instant, and is still to come. So with `start: now()`, that is
   * one period away. Wall time picks the `"realtime"` clock by itself.
   *
   * Together with `align` it is a `TypeError`. So is a `Temporal.ZonedDateTime` with a
   * period in `days`, unless its zone is UTC or a fixed offset: a period is exact, and
   * does not follow daylight saving. examples/daily_job.ts keeps a local time.
   */
  start?: Instant;
  /**
   * What follows when the wall clock is set back under a grid that was placed by
   * `align` or `start`. Either way `count` goes on rising by one.
   *
   * - `"wait"` (the default): nothing, until the clock reaches the next deadline.
   * - `"rejoin"`: the ticks go on from the grid's next point. A step that is shorter
   *   than the period is waited out, so that it repeats no deadline. That goes for
   *   each step by itself, so several short ones can add up to a long wait.
   */
  stepBack?: "wait" | "rejoin";
}

const ACTION = "start interval";
const INTERVAL_OPTIONS = [
  ...HELPER_OPTIONS,
  "missed",
  "maxBurst",
  "immediate",
  "align",
  "offset",
  "start",
  "stepBack",
] as const;
type IntervalFields = Fields<typeof INTERVAL_OPTIONS[number]>;
const POLICIES = ["coalesce", "burst", "delay"] as const;
const BURSTS = [1, Number.MAX_SAFE_INTEGER] as const;
const STEP_POLICIES = ["wait", "rejoin"] as const;

/**
 * Ticks every `period` on a grid that never drifts. The grid starts at the call,
 * and the first tick comes one period later. A rate such as `{ hertz: 60 }` is exact.
 *
 * `signal` rejects the loop with its reason, also when already aborted.
 *
 * A period of 50 ms or less gives the thread the tuning of a plain {@linkcode tuneThread}
 * for good, where that is harmless. A ticker with `slack` does not.
 *
 * @example
 * ```ts
 * import { interval } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * let steps = 0;
 * for await (const { count, overrun } of interval({ microseconds: 500 })) {
 *   steps += 1 + overrun;
 *   assert.equal(steps, count);
 *   if (count >= 10) break;
 * }
 * ```
 */
export function interval(period: Period, options?: IntervalOptions): Ticker {
  return intervalAt(MAIN, period, options);
}

export function intervalAt(
  provider: BackendProvider,
  period: unknown,
  options: unknown,
): Ticker {
  const callback = [period, options].find((each) => typeof each === "function");
  if (callback !== undefined) {
    const problem = "interval() is iterated and takes no function " +
      "(use every(period, callback))";
    throw new TypeError(complaint(ACTION, problem, callback));
  }
  const { state, placement } = startTicks("ticker", provider, period, options);
  return new GridTicker(state, placement, period);
}

function readPlacement(
  fields: IntervalFields,
  start: bigint | undefined,
  clocks: Clocks,
): Placement {
  const immediate = readFlag(fields.immediate, ACTION, "immediate");
  const align = readFlag(fields.align, ACTION, "align") ?? false;
  if (start !== undefined && align) {
    throw new TypeError(
      `Cannot ${ACTION}: start and align each place the grid, so give only one`,
    );
  }
  if (align && fields.clock === undefined) {
    throw new TypeError(
      `Cannot ${ACTION}: align needs a clock to align to ` +
        '(give the option clock: "realtime" for the date, or "monotonic" for the boot)',
    );
  }
  if (fields.offset !== undefined && !align) {
    const problem = "offset counts from each multiple, so it needs align: true";
    throw new TypeError(complaint(ACTION, problem, fields.offset));
  }
  const { offset = 0 } = fields;
  return {
    align,
    immediate,
    start,
    offset: readLength(offset, clocks, { action: ACTION, name: "offset" }),
  };
}

function readMissedPolicy(
  fields: IntervalFields,
  isAligned: boolean,
): MissedPolicy {
  const { missed = "coalesce", maxBurst } = fields;
  const policy = readChoice(missed, POLICIES, ACTION, "missed");
  if (maxBurst === undefined) {
    if (policy === "coalesce") return COALESCE;
    const restarts = policy === "delay" && !isAligned;
    return { spare: policy === "burst" ? null : 0n, restarts };
  }
  if (policy !== "burst") {
    const problem = 'maxBurst caps a burst, so it needs missed: "burst"';
    throw new TypeError(complaint(ACTION, problem, missed));
  }
  const most = readInteger(maxBurst, BURSTS, ACTION, "maxBurst");
  return { spare: BigInt(most - 1), restarts: false };
}

export function startTicks(
  name: "ticker" | "job",
  provider: BackendProvider,
  period: unknown,
  options: unknown,
): { state: TimerState; placement: Placement } {
  const fields = readOptions(options, INTERVAL_OPTIONS, ACTION);
  const clock = clockFor(fields.start, fields.clock, ACTION);
  const backend = provider.backend();
  const read = readTimerOptions(fields, backend, ACTION, clock);
  provider.checkClock(clock, ACTION);
  const exact = readTickPeriod(period, read.spin, backend, ACTION);
  const start = readStart(fields.start, clock, backend, ACTION);
  if (countsDays(period)) checkHasFixedDays(fields.start, ACTION);
  const placement = readPlacement(fields, start, backend);
  const missed = readMissedPolicy(fields, placement.align);
  const { stepBack = "wait" } = fields;
  const onStep = readChoice(stepBack, STEP_POLICIES, ACTION, "stepBack");

  const kind = { name, missed, stepBack: onStep };
  const state = openTimer(backend, read, kind, ACTION);
  if (!state.closed) {
    state.closeOnError(() => placeGrid(state, exact, placement));
  }
  return { state, placement };
}
