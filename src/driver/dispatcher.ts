// When the driver runs: one delivery at a time, and with room for I/O.
//
// Nothing from an old setting may arrive after set() returns. So once a promise has
// been resolved, its reaction must be the next of the program's code to run, which
// means that no other microtask or nextTick callback may be pending. There are two
// ways to be sure of that.
//
// A single delivery takes three rings, usually in one turn of the event loop. Deno runs
// microtasks between two rings only if no nextTick callback is pending:
//   1. Queue a microtask and ring. If it runs first, nothing else is pending.
//   2. Queue the delivery as a microtask, and ring.
//   3. The program has reacted, so plan the next wake-up.
// If a ring overtakes its microtask, that microtask is cancelled and a batch is used.
// Another addon's callback that Deno runs together with the second ring goes unseen.
//
// A batch takes an immediate for each delivery. Between two immediates, Deno runs
// every microtask and nextTick callback, however they are chained.
//
// Either way, what follows a delivery has been queued before it begins. In the REPL an
// uncaught error discards the stack and the microtasks, and the timers must go on.
//
// Deno polls its descriptors only when it parks, or on every 61st turn. A run is a
// series of deliveries with no wait between them. A long run is followed by a gap, in
// which nothing is delivered, so that Deno parks. Times are monotonic nanoseconds.

import type { Connection } from "../backends/backend.ts";
import { queueTask, tryImmediate } from "../backends/event_loop.ts";

const LONG_RUN = 500_000n;
const GAP = { shortest: 50_000n, partsOfRun: 16n, longest: 1_000_000n };
const EXIT_GAP = 200_000n;
/** Only the part of a loop's round after its call can be timed, so allow for the rest. */
const CALLER_WEIGHT = 4n;
const LARGEST_GUESSED_BATCH = 192;
const LARGEST_BATCH = 16_384;

/** The driver, as its dispatcher sees it. */
export interface Work {
  /** Whether any timer holds the process. */
  readonly isHeld: boolean;
  /** About how many entries are due or nearly, counting to `most`. */
  countDue(most: number): number;
  /** Delivers at most one entry, and returns whether to try for another. */
  deliverNext(isFirst: boolean): boolean;
  /** Arms the timers, or returns true if the thread should stay awake. */
  plan(): boolean;
  isNeededWithin(nanos: bigint): boolean;
  /** Rings at this time, in place of what was planned. Returns whether it can. */
  wakeAt(time: bigint): boolean;
  settleHolds(): void;
}

function gapAfter(run: bigint): bigint {
  const length = GAP.shortest + run / GAP.partsOfRun;
  return length < GAP.longest ? length : GAP.longest;
}

export class Dispatcher {
  /** While it is true, planning is left to the end of the deliveries. */
  isRunning = false;
  readonly #work: Work;
  readonly #connection: Connection;
  /** Which of the three rings was answered last; zero outside a single delivery. */
  #stage: 0 | 1 | 2 = 0;
  /** The microtask that the next ring expects to have run, or zero if it has. */
  #pendingMicrotask = 0;
  #microtasks = 0;
  /** Null after a gap, until the next delivery. */
  #runStart: bigint | null = null;
  /** False while one delivery leads to the next with no wait. */
  #nextRingStartsRun = true;
  #gapEnd: bigint | null = null;
  /**
   * A loop that is catching up queues each entry only after the last was delivered,
   * so they cannot be counted ahead. Its next batch is a few times its last.
   */
  #guessedBatch = 0;
  #isCheckQueued = false;

  constructor(work: Work, connection: Connection) {
    this.#work = work;
    this.#connection = connection;
  }

  readonly onRing = (): void => {
    if (this.#stage === 0) {
      if (!this.isRunning) this.#begin();
    } else if (this.#pendingMicrotask !== 0) {
      this.#stage = this.#pendingMicrotask = 0;
      this.isRunning = false;
      this.#queueBatch(1);
    } else if (this.#stage === 1) this.#deliverOne();
    else this.#finish(1);
  };

  #begin(): void {
    const now = this.#connection.monotonicNow();
    const isInGap = this.#gapEnd !== null && now < this.#gapEnd;
    const due = isInGap ? 0 : this.#work.countDue(LARGEST_BATCH);
    if (due === 0) return this.#plan(0);
    if (this.#nextRingStartsRun || this.#runStart === null) {
      this.#runStart = now;
    }
    const isSingle = due === 1 && this.#guessedBatch === 0 &&
      this.#connection.hasDoorbell;
    if (isSingle) this.#probe();
    else this.#queueBatch(due);
  }

  async #probe(): Promise<void> {
    const microtask = this.#pendingMicrotask = ++this.#microtasks;
    this.#stage = 1;
    this.isRunning = true;
    this.#connection.ring();
    // Unlike queueMicrotask and then, no library can replace this.
    await null;
    if (microtask === this.#pendingMicrotask) this.#pendingMicrotask = 0;
  }

  async #deliverOne(): Promise<void> {
    const microtask = this.#pendingMicrotask = ++this.#microtasks;
    this.#stage = 2;
    this.#connection.ring();
    await null;
    if (microtask !== this.#pendingMicrotask) return;
    this.#pendingMicrotask = 0;
    this.#work.deliverNext(true);
  }

  /** All that was due is delivered, as with Deno's own timers. Guesses get a short run. */
  #queueBatch(due: number): void {
    let [delivered, start, isOver] = [0, 0n, false];
    // The first immediate delivers nothing, since code may be pending before it.
    const begin = () => {
      this.#stage = this.#pendingMicrotask = 0;
      this.isRunning = true;
      start = this.#connection.monotonicNow();
      isOver = this.#gapEnd !== null && start < this.#gapEnd;
    };
    const deliver = async () => {
      // An uncaught error inside an immediate itself would wreck Deno's queue of them.
      await null;
      isOver ||= delivered >= due &&
        this.#connection.monotonicNow() - start > LONG_RUN;
      isOver ||= !this.#work.deliverNext(delivered === 0);
      if (!isOver) delivered++;
    };
    if (!this.#connection.hasDoorbell) queueTask(begin);
    // A test has mocked setImmediate, so go by rings alone.
    else if (!tryImmediate(begin)) return void this.#probe();
    const queue = this.#connection.hasDoorbell ? tryImmediate : queueTask;
    const size = Math.max(due, this.#guessedBatch);
    for (let index = 0; index < size; index++) queue(deliver);
    queue(() => this.#finish(delivered));
  }

  #finish(delivered: number): void {
    this.#stage = 0;
    this.isRunning = false;
    this.#nextRingStartsRun = true;
    this.#isCheckQueued = false;
    this.#work.settleHolds();
    const now = this.#connection.monotonicNow();
    const run = now - (this.#runStart ?? now);
    if (run > LONG_RUN) this.#leaveGap(now + gapAfter(run));
    this.#guessedBatch = 0;
    this.#plan(delivered);
  }

  #leaveGap(end: bigint): void {
    if (!this.#connection.isRealTime) return;
    this.#gapEnd = end;
    this.#runStart = null;
  }

  /** The next batch is guessed from `delivered`, should there be more to do at once. */
  #plan(delivered: number): void {
    const isPutOff = this.#gapEnd !== null && this.#waitOutGap();
    if (!isPutOff && !this.#work.plan()) return;
    this.#guessedBatch ||= Math.min(4 * delivered, LARGEST_GUESSED_BATCH);
    if (isPutOff) return;
    // A ring would keep the process alive for an overdue entry that must not. A gap
    // lets Deno see that it has nothing to wait for.
    if (!this.#work.isHeld && this.#work.isNeededWithin(0n)) {
      this.#leaveGap(this.#connection.monotonicNow() + EXIT_GAP);
      if (this.#waitOutGap()) return;
    }
    this.#nextRingStartsRun = false;
    this.#connection.ring();
  }

  /** Returns whether the next wake-up has been put off to the end of the gap. */
  #waitOutGap(): boolean {
    const end = this.#gapEnd;
    if (end === null) return false;
    const left = end - this.#connection.monotonicNow();
    // A wake-up may be early by half of its wait, so look twice as far ahead.
    if (left > 0n && !this.#work.isNeededWithin(2n * left)) return false;
    if (left <= 0n || !this.#work.wakeAt(end)) this.#gapEnd = null;
    return this.#gapEnd !== null;
  }

  /** For a change that the program made outside any delivery. */
  replan(): void {
    if (this.isRunning) return;
    this.#plan(0);
    if (this.#connection.isRealTime) this.#extendRunIfDue();
  }

  /**
   * An entry that is due by the time its caller returns involves no wait, and so goes
   * on with the last run. A loop of those would otherwise never let Deno park.
   */
  async #extendRunIfDue(): Promise<void> {
    if (this.#isCheckQueued) return;
    this.#isCheckQueued = true;
    const calledAt = this.#connection.monotonicNow();
    await null;
    this.#isCheckQueued = false;
    if (this.isRunning || !this.#work.isNeededWithin(0n)) return;
    this.#nextRingStartsRun = false;
    const now = this.#connection.monotonicNow();
    if (now - (this.#runStart ?? now) <= LONG_RUN) return;
    this.#leaveGap(now + gapAfter(CALLER_WEIGHT * (now - calledAt)));
    this.#plan(0);
  }
}
