// When to have the kernel choose again, on a machine whose CPUs are all taken.
//
// native/src/tuning/nudger.rs says why that helps. It costs system calls, so it begins only
// after the thread has been seen to queue for a CPU. Where many threads all nudge,
// they only add to the overload, so it stops when it does not help. Times are
// monotonic nanoseconds.

import type { Connection } from "../backends/backend.ts";

const LATE_TRIP = 1_000_000;
/** A wake-up on an idle machine counts as about this long in the queue. */
const USUAL_QUEUING = 50_000;
/** Asking the kernel takes a file read, so it is done once in so many trips. */
const REVIEWED_TOGETHER = 8;
/** For how many waits a late trip brings reviews, and a starved one nudges. */
export const MEMORY = 1024;
/** It has outlasted its nudges. A shorter one may be late, and still have been helped. */
const UNHELPED_TRIP = 3_000_000;
/** Nudges are judged by so many trips, and fail if more than a third are unhelped. */
export const TRIAL = 32;
/** After a failure they stop for this many trips, which doubles each time. */
const PAUSES = { first: 64, longest: 8192 };
/** How late the thread must be for its first nudge. */
const GRACE = 100_000;
/**
 * Nudges turn a few long waits into many shorter ones, which spoils the median. That
 * pays where a long wait would miss a tick. A tuned thread keeps its median, so its
 * limit is only how long the nudgers stay.
 */
const LONGEST_SLEEP = { plain: 4_500_000, tuned: 1_500_000_000 };

export class Nudges {
  readonly #connection: Connection;
  readonly #isTuned: () => boolean;
  #watchesLeft = 0;
  #nudgesLeft = 0;
  /** When the first nudge will come; zero if none will. */
  #at = 0;
  #wasLastSleepTooLong = false;
  // Both since the last review.
  #trips = 0;
  #lateTrip = 0;
  // Both at the last review.
  #queued = Infinity;
  #isQueuing = false;
  readonly #trial = { trips: 0, unhelped: 0 };
  #pauseLeft = 0;
  #nextPause = PAUSES.first;

  constructor(connection: Connection, isTuned: () => boolean) {
    this.#connection = connection;
    this.#isTuned = isTuned;
  }

  /** If not, `cover` would do nothing. */
  get isActive(): boolean {
    return this.#watchesLeft > 0 || this.#at > 0;
  }

  get #wasNudging(): boolean {
    return this.#nudgesLeft > 0 && !this.#wasLastSleepTooLong;
  }

  /** Whether a nudge had come by the time of a wake-up this late. */
  precedes(lateness: number): boolean {
    return this.#wasNudging && lateness >= GRACE;
  }

  /**
   * Whether such a wake-up is likely to have needed its nudge. Its trip then grows
   * with the lead, and so must not be learnt from.
   */
  explains(lateness: number): boolean {
    return this.#isQueuing && this.precedes(lateness);
  }

  noteTrip(trip: number): void {
    this.#trips++;
    if (this.#pauseLeft > 0) this.#pauseLeft--;
    else if (trip >= LATE_TRIP) {
      this.#lateTrip = trip;
      this.#watchesLeft = MEMORY;
    } else if (this.#watchesLeft > 0) this.#watchesLeft--;
    if (this.#watchesLeft === 0) this.#nudgesLeft = 0;
    if (this.#wasNudging) this.#judge(trip);
  }

  #judge(trip: number): void {
    const trial = this.#trial;
    if (trip >= UNHELPED_TRIP) trial.unhelped++;
    const hasFailed = trial.unhelped > TRIAL / 3;
    if (++trial.trips < TRIAL && !hasFailed) return;
    trial.trips = trial.unhelped = 0;
    if (!hasFailed) {
      this.#nextPause = Math.max(this.#nextPause / 2, PAUSES.first);
      return;
    }
    this.#nudgesLeft = this.#watchesLeft = this.#lateTrip = 0;
    this.#pauseLeft = this.#nextPause;
    this.#nextPause = Math.min(2 * this.#nextPause, PAUSES.longest);
  }

  /** The thread has to be running again after `sleep`. */
  cover(now: number, sleep: number): void {
    const longest = this.#isTuned() ? LONGEST_SLEEP.tuned : LONGEST_SLEEP.plain;
    this.#wasLastSleepTooLong = sleep > longest;
    if (this.#wasLastSleepTooLong) return this.cancel();
    if (this.#trips >= REVIEWED_TOGETHER) this.#review();
    const at = now + sleep + GRACE;
    if (Math.abs(at - this.#at) < GRACE / 2) return;
    if (this.#nudgesLeft === 0) return this.cancel();
    const isGranted = this.#connection.nudge(BigInt(Math.ceil(at)));
    this.#nudgesLeft = isGranted ? this.#nudgesLeft - 1 : 0;
    this.#at = isGranted ? at : 0;
  }

  /** The thread is running, and a nudge could only cost it its CPU. */
  cancel(): void {
    if (this.#at === 0) return;
    this.#at = 0;
    this.#connection.nudge(null);
  }

  /** A thread that was busy or blocked is late too, but has not queued. */
  #review(): void {
    const queued = Number(this.#connection.queueTime());
    const excess = queued - this.#queued - this.#trips * USUAL_QUEUING;
    const wasStarved = this.#lateTrip > 0 && excess > this.#lateTrip / 2;
    if (wasStarved) this.#nudgesLeft = MEMORY;
    this.#queued = queued;
    this.#isQueuing = excess > GRACE;
    this.#trips = this.#lateTrip = 0;
  }
}
