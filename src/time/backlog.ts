// Ticks that fell due on a grid that has since been moved.

import { ceiling, least } from "./nanos.ts";

/** `count` evenly spaced deadlines, in units of one `scale`th of a nanosecond. */
export interface Run {
  at: bigint;
  readonly step: bigint;
  readonly scale: bigint;
  count: bigint;
  /** How long the grid has been paused since they fell due. */
  paused: bigint;
}

/** Past this the oldest runs are joined, which keeps their count and spaces them evenly. */
const MOST_RUNS = 64;

function deadlineOf({ at, step, scale }: Run, index: bigint): bigint {
  return ceiling([at + index * step, scale]);
}

function join(earlier: Run, later: Run): Run {
  const first = deadlineOf(earlier, 0n);
  const count = earlier.count + later.count;
  const step = deadlineOf(later, later.count - 1n) - first;
  const { paused } = earlier;
  return { at: first * (count - 1n), step, scale: count - 1n, count, paused };
}

export class Backlog {
  readonly #runs: Run[] = [];

  get oldest(): bigint | undefined {
    const run = this.#runs[0];
    return run && deadlineOf(run, 0n);
  }

  /** How long the grid has been paused since the oldest fell due. */
  get paused(): bigint {
    return this.#runs[0]?.paused ?? 0n;
  }

  copy(): Backlog {
    const copy = new Backlog();
    for (const run of this.#runs) copy.#runs.push({ ...run });
    return copy;
  }

  addPause(length: bigint): void {
    for (const run of this.#runs) run.paused += length;
  }

  get size(): bigint {
    return this.#runs.reduce((sum, { count }) => sum + count, 0n);
  }

  push(run: Run): void {
    const last = this.#runs.at(-1);
    const goesOn = last?.step === run.step && last.scale === run.scale &&
      last.at + last.count * last.step === run.at && last.paused === run.paused;
    // One grid stays one run, since joining two would round their deadlines.
    if (goesOn) return void (last.count += run.count);
    const [first, second] = this.#runs;
    if (this.#runs.push(run) > MOST_RUNS && first && second) {
      this.#runs.splice(0, 2, join(first, second));
    }
  }

  /** Removes so many of the oldest, and returns the latest deadline among them. */
  drop(count: bigint): bigint {
    let latest = 0n;
    for (let run; count > 0n && (run = this.#runs[0]);) {
      const dropped = least(count, run.count);
      latest = deadlineOf(run, dropped - 1n);
      run.at += dropped * run.step;
      count -= dropped;
      if ((run.count -= dropped) === 0n) this.#runs.shift();
    }
    return latest;
  }
}
