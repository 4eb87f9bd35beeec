// The delivery loop. On a ring:
//
//     drain;  while something is due { deliver it; drain }  plan the next wake-up
//
// To drain is to run every pending microtask and nextTick callback, as Deno does
// between two of its own timers. That is why nothing stale arrives. A promise's
// reaction runs some time after the promise is resolved, and if other code ran in
// between, it could call set() or close(), and the reaction would then see a tick of
// the old setting. After a drain no such code is pending, so the reaction is next.
// (`waitSync()` cannot drain, and is the one exception; see docs/limits.md.)
//
// A ring means only "look now". One that is early or repeated does no harm.

import type { Connection, Plan } from "../backends/backend.ts";
import { queueTask } from "../backends/event_loop.ts";
import * as pacer from "./pacer.ts";

/** The driver, as its dispatcher sees it. */
export interface Work {
  /** Whether any timer holds the process. */
  readonly isHeld: boolean;
  /** About how many entries are due, or nearly. */
  countDue(): number;
  /** Delivers at most one entry, and says whether it is worth trying for another. */
  deliverNext(delivery: "first" | "later"): boolean;
  isNeededWithin(nanos: bigint): boolean;
  plan(): Plan;
  /** Has the next ring come at this monotonic time, in place of what was planned. */
  wakeAt(time: bigint): Plan;
  /** Lets the process end, if no timer holds it any longer. */
  settleHolds(): void;
}

export class Dispatcher {
  /** While it is true, planning is left to the end of the deliveries. */
  isDelivering = false;
  readonly #work: Work;
  readonly #connection: Connection;
  #pace = pacer.AT_START;
  #isWatchingCaller = false;

  constructor(work: Work, connection: Connection) {
    this.#work = work;
    this.#connection = connection;
  }

  onRing(): void {
    const { drain } = this.#connection;
    if (this.isDelivering) {
      // Without a drain, the deliveries are still queued, and will finish by
      // themselves. With one, this is the ring that `#deliverInLoop` sent ahead, and an
      // uncaught error has discarded that loop's stack. The REPL goes on after such an
      // error, so finish for it. Deliver nothing yet, since the error may be fatal.
      if (drain !== null) queueTask(() => this.#finish());
      return;
    }
    const due = this.#work.countDue();
    if (due === 0) return this.#plan();
    const start = this.#connection.monotonicNow();
    this.#pace = pacer.beforeDeliveries(this.#pace, start);
    if (this.#pace.kind === "gap") return this.#plan();
    this.isDelivering = true;
    if (drain === null) this.#deliverByTasks(due);
    else this.#deliverInLoop(due, start, drain);
  }

  /**
   * All that was due at the start is delivered, however long that takes, as with Deno's
   * own timers. What falls due meanwhile is delivered only while the run is short.
   */
  #deliverInLoop(due: number, start: bigint, drain: () => void): void {
    const work = this.#work;
    const wasHeld = work.isHeld;
    // In case an uncaught error cuts this loop short; see `onRing`.
    this.#connection.ring();
    drain();
    let count = 0;
    while (count < due || this.#mayGoOn(start, wasHeld)) {
      if (!work.deliverNext(count++ === 0 ? "first" : "later")) break;
      drain();
    }
    this.#finish();
  }

  #mayGoOn(start: bigint, wasHeld: boolean): boolean {
    // A program that has just let go of its last timer expects to end.
    if (wasHeld && !this.#work.isHeld) return false;
    return this.#work.isNeededWithin(0n) &&
      this.#connection.monotonicNow() - start <= pacer.LONG_RUN;
  }

  /** The slower way, for a runtime that cannot be asked to drain. It does so between tasks. */
  #deliverByTasks(due: number): void {
    let [count, goesOn] = [0, true];
    const deliver = async () => {
      // An uncaught error inside an immediate itself would wreck Deno's queue of them.
      await null;
      goesOn &&= this.#work.deliverNext(count++ === 0 ? "first" : "later");
    };
    // The first task delivers nothing, since code may be pending before it.
    queueTask(() => {});
    for (let index = 0; index < due; index++) queueTask(deliver);
    queueTask(() => this.#finish());
  }

  #finish(): void {
    this.isDelivering = false;
    // An uncaught error may also have discarded the rest of `#watchCaller`.
    this.#isWatchingCaller = false;
    this.#work.settleHolds();
    if (this.#connection.timeKind === "real") {
      const now = this.#connection.monotonicNow();
      this.#pace = pacer.afterDeliveries(this.#pace, now);
    }
    this.#plan();
  }

  /** Makes sure of the next ring: by a timer, or by ringing now. */
  #plan(): void {
    if (this.#sleepsThroughGap()) return;
    if (this.#work.plan() === "armed") {
      this.#pace = pacer.afterArming(this.#pace);
      return;
    }
    // Deno counts a ring as work, so ringing would keep the process alive.
    const mustLetExit = !this.#work.isHeld &&
      this.#connection.timeKind === "real" && this.#work.isNeededWithin(0n);
    if (mustLetExit) {
      const now = this.#connection.monotonicNow();
      this.#pace = pacer.chanceToExit(this.#pace, now);
      if (this.#sleepsThroughGap()) return;
    }
    this.#connection.ring();
  }

  /** If a wake-up would fall inside a gap, puts it off to the end and returns true. */
  #sleepsThroughGap(): boolean {
    if (this.#pace.kind !== "gap") return false;
    const { until } = this.#pace;
    const left = until - this.#connection.monotonicNow();
    // A wake-up may be early by half of its wait, so look twice as far ahead.
    return left > 0n && this.#work.isNeededWithin(2n * left) &&
      this.#work.wakeAt(until) === "armed";
  }

  /** For a change that the program has made to its timers. */
  replan(): void {
    if (this.isDelivering) return;
    this.#plan();
    if (this.#connection.timeKind === "real") this.#watchCaller();
  }

  /**
   * A loop may come back by way of some other task, and then work until its deadline
   * has passed. It never lets Deno park either, so the pacer must hear of it.
   */
  async #watchCaller(): Promise<void> {
    if (this.#isWatchingCaller) return;
    this.#isWatchingCaller = true;
    const calledAt = this.#connection.monotonicNow();
    await null;
    this.#isWatchingCaller = false;
    if (this.isDelivering || !this.#work.isNeededWithin(0n)) return;
    const now = this.#connection.monotonicNow();
    this.#pace = pacer.afterBusyCaller(this.#pace, calledAt, now);
    this.#sleepsThroughGap();
  }
}
