// One rule for judging any source of ticks against the grid that it should keep.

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
  readonly #period: bigint;

  constructor(period: bigint) {
    this.#period = period;
  }

  get ticks(): number {
    return this.lateness.count;
  }

  get missed(): number {
    return this.passed - this.ticks;
  }

  /**
   * `elapsed` runs from one period before the first deadline. `count` is given by
   * a source that says how many periods have passed. Returns the lateness.
   */
  record(elapsed: bigint, count?: number): number {
    const period = this.#period;
    const late = Number(elapsed - BigInt(this.passed + 1) * period);
    if (late < 0) this.early++;
    this.lateness.record(Math.max(0, late));
    this.passed = count ?? Math.max(this.passed + 1, Number(elapsed / period));
    this.drift = Number(elapsed - BigInt(count ?? this.ticks) * period);
    return Math.max(0, late);
  }
}
