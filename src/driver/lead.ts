// How far ahead of a deadline to be woken, so that the trip from the kernel ends
// at the deadline instead of starting there. All times are nanoseconds.
//
// The longer a thread has slept, the longer the trip, so trips are kept by length
// of sleep. A quantile of the last few is right at once, and one stall moves nothing.

/** The most that is spun out after an early wake-up. Beyond it, sleep again. */
export const LONGEST_SPIN = 200_000;
/** A slower trip is a busy thread or machine, which no lead would cure. */
export const LONGEST_TRIP = 1_000_000;

const KEPT = 32;
/** Over half, so that the median tick is one that was spun out. */
const USUAL_SHARE = 0.55;
const SAFE_SHARE = 0.9;
/** So few trips tell little of the slow ones, so allow for more. */
const SAFE_FACTOR = 1.5;
/** Sleeps are grouped by doublings, from 2^15 ns (33 µs) to 2^25 ns (34 ms). */
const SHORTEST_SLEEP = 2 ** 15;
const GROUPS = 11;

/** Plain loops on typed arrays, since each library call costs a cold thread dearly. */
class Trips {
  usual = 0;
  safe = 0;
  readonly #ring = new Int32Array(KEPT);
  readonly #sorted = new Int32Array(KEPT);
  #size = 0;
  #oldest = 0;

  add(trip: number): void {
    const sorted = this.#sorted;
    let hole = 0;
    if (this.#size < KEPT) hole = this.#size++;
    else while (sorted[hole] !== this.#ring[this.#oldest]) hole++;
    this.#ring[this.#oldest] = trip;
    this.#oldest = (this.#oldest + 1) % KEPT;
    // The hole slides to where the new one belongs.
    const last = this.#size - 1;
    while (hole < last && (sorted[hole + 1] as number) < trip) {
      sorted[hole] = sorted[++hole] as number;
    }
    while (hole > 0 && (sorted[hole - 1] as number) > trip) {
      sorted[hole] = sorted[--hole] as number;
    }
    sorted[hole] = trip;
    this.usual = sorted[last * USUAL_SHARE | 0] as number;
    this.safe = sorted[last * SAFE_SHARE | 0] as number;
  }
}

const NONE = new Trips();

function groupOf(sleep: number): number {
  let group = 0;
  while (group < GROUPS - 1 && sleep >= SHORTEST_SLEEP << group + 1) group++;
  return group;
}

export class Lead {
  readonly #groups: Trips[] = Array(GROUPS).fill(NONE);
  #lastSleep = 0;
  #lastTrip = -1;

  /** `sleep` is the length that was given to `usual` or `safe`. */
  learn(sleep: number, trip: number): void {
    if (trip < 0 || trip > LONGEST_TRIP) return;
    this.#lastSleep = sleep;
    this.#lastTrip = trip | 0;
  }

  /** Sorting waits for the next question, which is never on the way to a tick. */
  #digest(): void {
    const group = groupOf(this.#lastSleep);
    if (this.#groups[group] === NONE) this.#groups[group] = new Trips();
    this.#groups[group]?.add(this.#lastTrip);
    this.#lastTrip = -1;
  }

  /** At most half of the sleep, so that arming again always sleeps. */
  usual(sleep: number): number {
    const { usual } = this.#trips(sleep);
    return usual < sleep / 2 ? usual : sleep / 2;
  }

  /** Covers at least nine trips in ten, and is at most a quarter of the sleep. */
  safe(sleep: number): number {
    return Math.min(this.#trips(sleep).safe * SAFE_FACTOR, sleep / 4);
  }

  /** A new length borrows from a shorter one, whose trips are no longer. */
  #trips(sleep: number): Trips {
    if (this.#lastTrip >= 0) this.#digest();
    let group = groupOf(sleep);
    while (group > 0 && this.#groups[group] === NONE) group--;
    return this.#groups[group] ?? NONE;
  }
}
