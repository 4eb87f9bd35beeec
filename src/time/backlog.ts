// Ticks that fell due on a grid that has since been moved.

import { ceiling } from "./nanos.ts";

/** `count` evenly spaced deadlines, in units of one `scale`th of a nanosecond. */
export interface Run {
  at: bigint;
  readonly step: bigint;
  readonly scale: bigint;
  count: bigint;
}

/** Past this the oldest runs are joined, which keeps their count and their ends. */
const MOST_RUNS = 64;

function deadlineOf({ at, step, scale }: Run, index: bigint): bigint {
  return ceiling([at + index * step, scale]);
}

function join(earlier: Run, later: Run): Run {
  const first = deadlineOf(earlier, 0n);
  const count = earlier.count + later.count;
  const step = deadlineOf(later, later.count - 1n) - first;
  return { at: first * (count - 1n), step, scale: count - 1n, count };
}

export class Backlog {
  readonly #runs: Run[] = [];

  get oldest(): bigint | undefined {
    const run = this.#runs[0];
    return run && deadlineOf(run, 0n);
  }

  push(run: Run): void {
    const [first, second] = this.#runs;
    if (this.#runs.push(run) > MOST_RUNS && first && second) {
      this.#runs.splice(0, 2, join(first, second));
    }
  }

  dropOldest(): void {
    const run = this.#runs[0];
    if (run === undefined) return;
    run.at += run.step;
    if (--run.count === 0n) this.#runs.shift();
  }

  /** Empties it, and gives how many there were and the latest deadline. */
  drain(): [count: bigint, latest: bigint] {
    let [count, latest] = [0n, 0n];
    for (const run of this.#runs.splice(0)) {
      count += run.count;
      latest = deadlineOf(run, run.count - 1n);
    }
    return [count, latest];
  }
}
