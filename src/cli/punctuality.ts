// One rule for judging any source of ticks against the grid that it should keep.

import { ceiling, type Fraction } from "../time/nanos.ts";
import { Histogram } from "./histogram.ts";

export class Punctuality {
  /** Nanoseconds from the oldest deadline that each tick answers. */
  readonly lateness: Histogram = new Histogram();
  /** Grid points that have been answered or missed. */
  passed = 0;
  /** Ticks that came before their deadline; their lateness counts as zero. */
  early = 0;
  /** How far behind the clock a program that counts its ticks has fallen. */
  drift = 0;
  readonly #period: Fraction;

  constructor(period: bigint | Fraction) {
    this.#period = typeof period === "bigint" ? [period, 1n] : period;
  }

  /** How long this many periods take, rounded up once as a ticker does. */
  timeOf(periods: number): bigint {
    const [nanos, divisor] = this.#period;
    return ceiling([BigInt(periods) * nanos, divisor]);
  }

  /** How many whole periods fit in this time. */
  periodsIn(time: bigint): number {
    const [nanos, divisor] = this.#period;
    return Number(time * divisor / nanos);
  }

  get ticks(): number {
    return this.lateness.count;
  }

  get missed(): number {
    return this.passed - this.ticks;
  }

  /**
   * `elapsed` runs from one period before the first deadline. `count` and `lateness`
   * are given by a source that knows them. Returns the lateness.
   */
  record(
    elapsed: bigint,
    count?: number,
    lateness: bigint = elapsed - this.timeOf(this.passed + 1),
  ): number {
    const late = Number(lateness);
    if (late < 0) this.early++;
    this.lateness.record(Math.max(0, late));
    this.passed = count ?? Math.max(this.passed + 1, this.periodsIn(elapsed));
    this.drift = Number(elapsed - this.timeOf(count ?? this.ticks));
    return Math.max(0, late);
  }
}
