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
// How far the loop goes. A ring delivers every entry that was due when it began,
// however long that takes, as Deno does with its own timers. But a "burst" timer is one
// entry however many ticks it is owed. So the ring goes on while any tick is left that
// was owed when it began, for a time that grows with how long the thread had been away.
//
// A ring means only "look now". One that is early or repeated does no harm.

import type { Connection, Plan } from "../backends/backend.ts";
import { queueTask } from "../backends/event_loop.ts";
import * as ioBudget from "./io_budget.ts";

/** The driver, as its dispatcher sees it. */
export interface Work {
  /** Whether any timer holds the process. */
  readonly isHeld: boolean;
  /** About how many entries are due, or nearly. */
  countDue(): number;
  /** Marks this monotonic time as the one by which ticks count as owed. */
  beginBatch(start: bigint): void;
  /** Whether a tick that was due by then has yet to be delivered. */
  readonly owesTick: boolean;
  /** An entry is new if it has been queued since the last call of this. */
  noteRing(): void;
  /** Whether any `sleep(0)` is new, and so has yet to give its turn. */
  readonly hasNewYield: boolean;
  isNewYieldNext(): boolean;
  /** Delivers at most one entry, and says whether it is worth trying for another. */
  deliverNext(delivery: "first" | "later"): boolean;
  isNeededWithin(nanos: bigint): boolean;
  plan(): Plan;
  /** Has the next ring come at this monotonic time, in place of what was planned. */
  wakeAt(time: bigint): Plan;
  /** Lets the process end, if no timer holds it any longer. */
  settleHolds(): void;
}

/** The deliveries of one ring. */
interface Batch {
  /** How many entries were due at the ring. */
  readonly due: number;
  readonly start: bigint;
  readonly timeToCatchUp: bigint;
  readonly wasHeld: boolean;
  delivered: number;
}

/**
 * How many spare tasks a batch gets, after one that delivered so many owed ticks. One
 * is tried before many, since a job that awaits in its body can use none.
 */
function spareTasksAfter(caughtUp: number, hadTooFew: boolean): number {
  if (!hadTooFew) return 2 * caughtUp;
  return caughtUp === 0 ? 1 : 2 * caughtUp + 64;
}

export class Dispatcher {
  /** While it is true, planning is left to the end of the deliveries. */
  isDelivering = false;
  readonly #work: Work;
  readonly #connection: Connection;
  #budget = ioBudget.AT_START;
  #isWatchingCaller = false;
  /** When the last batch ended. */
  #finishedAt = 0n;
  /** How many tasks the next batch of them gets, beyond one for each entry that is due. */
  #spareTasks = 0;

  constructor(work: Work, connection: Connection) {
    this.#work = work;
    this.#connection = connection;
  }

  onRing(wakingSince?: bigint): void {
    const { drain } = this.#connection;
    if (this.isDelivering) {
      // Without a drain, the deliveries are still queued, and will finish by
      // themselves. With one, this is the ring that `#deliverInLoop` sent ahead, and an
      // uncaught error has discarded that loop's stack. The REPL goes on after such an
      // error, so finish for it. Deliver nothing yet, since the error may be fatal.
      if (drain !== null) queueTask(() => this.#finish());
      return;
    }
    // This comes first, since even counting thousands of entries would use a gap up.
    if (this.#budget.kind === "gap") {
      const now = this.#connection.monotonicNow();
      const rest = ioBudget.restOfGap(this.#budget, wakingSince ?? now, now);
      if (rest !== null) {
        this.#budget = rest;
        return this.#plan();
      }
    }
    const due = this.#work.countDue();
    if (due === 0) return this.#plan();
    const start = this.#connection.monotonicNow();
    this.#budget = ioBudget.beforeDeliveries(this.#budget, start);
    this.isDelivering = true;
    this.#work.noteRing();
    if (drain === null) this.#deliverByTasks(due);
    else this.#deliverInLoop(this.#beginBatch(due, start), drain);
  }

  #beginBatch(due: number, start: bigint): Batch {
    this.#work.beginBatch(start);
    const timeToCatchUp = ioBudget.timeToCatchUp(start - this.#finishedAt);
    const wasHeld = this.#work.isHeld;
    return { due, start, timeToCatchUp, wasHeld, delivered: 0 };
  }

  /** Delivers at most one entry, and says whether it is worth trying for another. */
  #deliverNext(batch: Batch): boolean {
    if (batch.delivered >= batch.due && !this.#mayGoOn(batch)) return false;
    return this.#work.deliverNext(batch.delivered++ === 0 ? "first" : "later");
  }

  #mayGoOn({ start, timeToCatchUp, wasHeld }: Batch): boolean {
    const [work, connection] = [this.#work, this.#connection];
    // A program that has just let go of its last timer expects to end.
    if (wasHeld && !work.isHeld) return false;
    if (connection.timeKind !== "real") return false;
    if (!work.isNeededWithin(0n)) return false;
    const elapsed = connection.monotonicNow() - start;
    // The loop also takes newer ticks for a while, since they cost it so little.
    if (connection.drain !== null && elapsed <= ioBudget.LONG_RUN) return true;
    return elapsed <= timeToCatchUp && work.owesTick && !work.isNewYieldNext();
  }

  #deliverInLoop(batch: Batch, drain: () => void): void {
    // In case an uncaught error cuts this loop short; see `onRing`.
    this.#connection.ring();
    do drain(); while (this.#deliverNext(batch));
    this.#finish();
  }

  /**
   * The slower way, for a runtime that cannot be asked to drain. It does so between
   * tasks. A task that is queued from a task waits for a whole turn of the event loop,
   * so all are queued at once, with some to spare if the last batch met owed ticks.
   */
  #deliverByTasks(due: number): void {
    let batch: Batch;
    let goesOn = true;
    const deliver = async () => {
      // An uncaught error inside an immediate itself would wreck Deno's queue of them.
      await null;
      goesOn &&= !this.#work.isNewYieldNext() && this.#deliverNext(batch);
    };
    // The first task delivers nothing, since code may be pending before it.
    queueTask(() => {
      batch = this.#beginBatch(due, this.#connection.monotonicNow());
    });
    for (let left = due + this.#spareTasks; left > 0; left--) {
      queueTask(deliver);
    }
    queueTask(() => {
      const caughtUp = Math.max(0, batch.delivered - due);
      // Beside a loop of `sleep(0)`, each batch is cut short however many it has.
      const hadTooFew = goesOn && this.#connection.timeKind === "real" &&
        this.#work.owesTick && !this.#work.hasNewYield;
      this.#spareTasks = spareTasksAfter(caughtUp, hadTooFew);
      this.#finish();
    });
  }

  #finish(): void {
    this.isDelivering = false;
    // An uncaught error may also have discarded the rest of `#watchCaller`.
    this.#isWatchingCaller = false;
    this.#work.settleHolds();
    if (this.#connection.timeKind === "real") {
      this.#finishedAt = this.#connection.monotonicNow();
      this.#budget = ioBudget.afterDeliveries(this.#budget, this.#finishedAt);
    }
    this.#plan();
  }

  /** Makes sure of the next ring: by a timer, or by ringing now. */
  #plan(): void {
    if (this.#sleepsThroughGap()) return;
    if (this.#work.plan() === "armed") {
      this.#budget = ioBudget.afterArming(this.#budget);
      return;
    }
    // Deno counts a ring as work, so ringing would keep the process alive.
    const mustLetExit = !this.#work.isHeld &&
      this.#connection.timeKind === "real" && this.#work.isNeededWithin(0n);
    if (mustLetExit) {
      const now = this.#connection.monotonicNow();
      this.#budget = ioBudget.chanceToExit(this.#budget, now);
      if (this.#sleepsThroughGap()) return;
    }
    this.#connection.ring();
  }

  /** If a wake-up would fall inside a gap, puts it off to the end and returns true. */
  #sleepsThroughGap(): boolean {
    if (this.#budget.kind !== "gap") return false;
    const { until } = this.#budget;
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
   * has passed. It never lets Deno park either, so it counts against the budget.
   */
  async #watchCaller(): Promise<void> {
    if (this.#isWatchingCaller) return;
    this.#isWatchingCaller = true;
    const calledAt = this.#connection.monotonicNow();
    await null;
    this.#isWatchingCaller = false;
    if (this.isDelivering || !this.#work.isNeededWithin(0n)) return;
    const now = this.#connection.monotonicNow();
    this.#budget = ioBudget.afterBusyCaller(this.#budget, calledAt, now);
    this.#sleepsThroughGap();
  }
}
