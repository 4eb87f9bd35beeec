/** Steps to each doubling, so a reported value is at most 0.8% too high. */
const STEPS = 128;
const DOUBLINGS = 64;

function indexOf(value: number): number {
  if (value < STEPS) return Math.floor(value);
  const shift = Math.floor(Math.log2(value / STEPS));
  return shift * STEPS + Math.floor(value / 2 ** shift);
}

/** The largest whole value that falls into a bucket. */
function topOf(index: number): number {
  const shift = Math.max(0, Math.floor(index / STEPS) - 1);
  return (index - shift * STEPS + 1) * 2 ** shift - 1;
}

export interface Band {
  /** The band holds values below this, down to the previous band's. */
  readonly below: number;
  readonly count: number;
}

/** The distribution of any number of non-negative values, in constant memory. */
export class Histogram {
  count = 0;
  min = Infinity;
  max = 0;
  #sum = 0;
  readonly #buckets = new Float64Array(STEPS * DOUBLINGS);

  record(value: number): void {
    const index = indexOf(value);
    this.#buckets[index] = (this.#buckets[index] ?? 0) + 1;
    this.count++;
    this.#sum += value;
    if (value < this.min) this.min = value;
    if (value > this.max) this.max = value;
  }

  get mean(): number {
    return this.#sum / this.count;
  }

  percentile(percent: number): number {
    let left = Math.max(1, Math.ceil(this.count * percent / 100));
    const index = this.#buckets.findIndex((count) => (left -= count) <= 0);
    return Math.min(topOf(index), this.max);
  }

  /** Bands that end at 1, 2, 5, 10, 20 …, from the first in use to the last. */
  bands(): Band[] {
    const bands: Band[] = [];
    let index = 0;
    for (let step = 0, left = this.count; left > 0; step++) {
      const below = ([1, 2, 5][step % 3] ?? 1) * 10 ** Math.floor(step / 3);
      let count = 0;
      while (left > count && Math.min(topOf(index), this.max) < below) {
        count += this.#buckets[index++] ?? 0;
      }
      left -= count;
      if (count > 0 || bands.length > 0) bands.push({ below, count });
    }
    return bands;
  }
}
