// Ticks that fell due on a grid that has since been moved.

import { ceiling, least } from "./nanos.ts";

/** `count` evenly spaced deadlines, in units of one `scale`th of a nanosecond. */
export interface Series {
  at: bigint;
  readonly step: bigint;
  readonly scale: bigint;
  count: bigint;
  /** How long the grid has been paused since they fell due. */
  paused: bigint;
}

/** Past this the oldest series are joined, which keeps their count and spaces them evenly. */
const MOST_SERIES = 64;

function deadlineOf({ at, step, scale }: Series, index: bigint): bigint {
  return ceiling([at + index * step, scale]);
}

function join(earlier: Series, later: Series): Series {
  const first = deadlineOf(earlier, 0n);
  const count = earlier.count + later.count;
  const step = deadlineOf(later, later.count - 1n) - first;
  const { paused } = earlier;
  return { at: first * (count - 1n), step, scale: count - 1n, count, paused };
}

export class Backlog {
  readonly #series: Series[] = [];

  get oldest(): bigint | undefined {
    const series = this.#series[0];
    return series && deadlineOf(series, 0n);
  }

  /** How long the grid has been paused since the oldest fell due. */
  get paused(): bigint {
    return this.#series[0]?.paused ?? 0n;
  }

  copy(): Backlog {
    const copy = new Backlog();
    for (const series of this.#series) copy.#series.push({ ...series });
    return copy;
  }

  addPause(length: bigint): void {
    for (const series of this.#series) series.paused += length;
  }

  get size(): bigint {
    return this.#series.reduce((sum, { count }) => sum + count, 0n);
  }

  push(series: Series): void {
    const last = this.#series.at(-1);
    const goesOn = last?.step === series.step && last.scale === series.scale &&
      last.at + last.count * last.step === series.at &&
      last.paused === series.paused;
    // One grid stays one series, since joining two would round their deadlines.
    if (goesOn) return void (last.count += series.count);
    const [first, second] = this.#series;
    if (this.#series.push(series) > MOST_SERIES && first && second) {
      this.#series.splice(0, 2, join(first, second));
    }
  }

  /** Removes so many of the oldest, and returns the latest deadline among them. */
  drop(count: bigint): bigint {
    let latest = 0n;
    for (let series; count > 0n && (series = this.#series[0]);) {
      const dropped = least(count, series.count);
      latest = deadlineOf(series, dropped - 1n);
      series.at += dropped * series.step;
      count -= dropped;
      if ((series.count -= dropped) === 0n) this.#series.shift();
    }
    return latest;
  }
}
