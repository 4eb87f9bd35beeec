import {
  complaint,
  readChoice,
  readFlag,
  readOptions,
} from "../errors/arguments.ts";
import { closeWhenCollected } from "../core/collector.ts";
import { type Duration, readDuration } from "../time/duration.ts";
import { checkMargin, Engine } from "../core/engine.ts";
import type { Expiration } from "../time/expiration.ts";
import {
  readTimerOptions,
  TIMER_OPTIONS,
  type TimerOptions,
} from "./timer_options.ts";
import { Expirations } from "../core/promised_waits.ts";

/**
 * Options for {@linkcode interval}.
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
export interface IntervalOptions extends TimerOptions {
  /**
   * What follows a stall that lasts past a second deadline.
   *
   * - `"coalesce"` (the default): one tick, with the overrun.
   * - `"burst"`: every missed tick, one by one, in constant memory.
   * - `"delay"`: one tick, with the overrun, and the grid starts again from
   *   there. An aligned grid stays aligned.
   */
  missed?: "coalesce" | "burst" | "delay";
  /**
   * Tick at once instead of after one period. With `align`, that tick stands for
   * the multiple just past.
   */
  immediate?: boolean;
  /** Tick on whole multiples of the period on the clock. */
  align?: boolean;
}

/**
 * The ticks of an {@linkcode interval}. Leaving the loop closes it.
 *
 * @example
 * ```ts
 * import { interval, type Ticker } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * using ticker: Ticker = interval({ hours: 1 });
 * ticker.reset(1);
 * assert.equal((await ticker.next()).done, false);
 * ```
 */
export interface Ticker extends AsyncIterableIterator<Expiration>, Disposable {
  /**
   * Starts the grid and the count again from now, with a new period if one is
   * given. The next tick is one period away, or on the next multiple if aligned.
   */
  reset(period?: Duration): void;
  /** Frees the kernel timer and ends the loop. Harmless twice. */
  close(): void;
}

const INTERVAL_OPTIONS = [...TIMER_OPTIONS, "missed", "immediate", "align"];
const POLICIES = ["coalesce", "burst", "delay"] as const;

class GridTicker extends Expirations implements Ticker {
  readonly #engine: Engine;
  readonly #align: boolean;

  constructor(engine: Engine, align: boolean) {
    super(engine);
    this.#engine = engine;
    this.#align = align;
    closeWhenCollected(this, engine);
  }

  reset(period?: Duration): void {
    const action = "reset interval";
    const engine = this.#engine;
    const nanos = period === undefined
      ? engine.setting.interval
      : readPeriod(period, engine.spin, action);
    engine.checkOpen(action);
    startGrid(engine, nanos, this.#align, false);
  }

  close(): void {
    this.#engine.close();
  }

  override return(): Promise<IteratorResult<Expiration, undefined>> {
    this.close();
    return super.return();
  }

  [Symbol.dispose](): void {
    this.close();
  }
}

function readPeriod(period: unknown, spin: bigint, action: string): bigint {
  const nanos = readDuration(period, action, "period");
  if (nanos === 0n) {
    throw new RangeError(complaint(action, "period must be positive", period));
  }
  checkMargin(spin, nanos, action);
  return nanos;
}

function startGrid(
  engine: Engine,
  period: bigint,
  align: boolean,
  immediate: boolean,
): void {
  const delay = immediate ? 0n : period;
  if (align) {
    const now = engine.alarm.now();
    engine.startAt(now - now % period + delay, period, false);
  } else engine.startAfter(delay, period, false);
}

/**
 * Ticks every `period` on a grid that never drifts. The grid starts at the call,
 * and the first tick comes one period later. A zero period is a `RangeError`.
 *
 * `signal` rejects the loop with its reason, also when already aborted.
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
export function interval(period: Duration, options?: IntervalOptions): Ticker {
  const action = "start interval";
  const fields = readOptions(options, INTERVAL_OPTIONS, action);
  const { signal, ...read } = readTimerOptions(fields, action);
  const nanos = readPeriod(period, read.spin, action);
  const { missed = "coalesce" } = fields;
  const policy = readChoice(missed, POLICIES, action, "missed");
  const immediate = readFlag(fields.immediate, action, "immediate") ?? false;
  const align = readFlag(fields.align, action, "align") ?? false;

  const aborted = signal?.aborted === true;
  const engine = new Engine({ ...read, signal: aborted ? undefined : signal });
  engine.missed = align && policy === "delay" ? "coalesce" : policy;
  try {
    if (aborted) engine.abort(signal.reason);
    else startGrid(engine, nanos, align, immediate);
  } catch (error) {
    engine.close();
    throw error;
  }
  return new GridTicker(engine, align);
}
