// The delivery loop. A ring means only "look now", so one that is early or repeated does
// no harm. Unless it falls in a gap for I/O (io_budget.ts), it gets one batch of deliveries:
//
//     drain;  while the batch goes on { deliver one entry; drain }  plan the next wake-up
//
// Why nothing is stale. To drain is to run every pending microtask and nextTick callback,
// as Deno does between two of its own timers. A promise's reaction runs some time after
// the promise is resolved. If other code ran in between, it could call set() or close(),
// and the reaction would then see a tick of the old setting. After a drain no such code is
// pending, so the reaction is next. (Only `waitSync()` and `deliverNow` do not drain.)
// Where the runtime cannot be asked to drain, each delivery gets a task of its own, since
// every runtime drains between tasks.
//
// How far a batch goes. It ends as soon as no entry is due, or near enough to spin for.
// Until then it has three stages:
//
// 1. "due": it delivers as many entries as were due at the ring, or nearly, however long
//    that takes, as Deno does with its own timers. A queue's failure counts as one.
// 2. "newer": until it is 0.5 ms old, it also takes ticks that have fallen due since. A
//    50 kHz ticker in a busy thread gets five times as many that way. A batch of tasks
//    skips this stage, since each tick would cost it a task.
// 3. "owed": a "burst" timer is one entry, however many ticks it is behind. So the batch
//    goes on while any tick is left that was due when it began, for a time that grows
//    with how long the thread had been away (`timeToCatchUp` in io_budget.ts).
//
// It goes past the first stage only in real time, and only while some entry needs the
// thread at once, which one within its slack does not. Nor does it if the program has
// released its last hold meanwhile, and so expects to end.
//
// A sleep(0) asks for a turn of the event loop. So one that was queued since the ring ends
// the batch when it is next in line: in the last stage, and in any stage of a batch of
// tasks. Such a batch also ends when it has used up its tasks.

import type { Connection } from "../backends/backend.ts";
import { queueTask } from "../backends/event_loop.ts";
import { deliver, pickArmOrSpin } from "./delivery.ts";
import { Holds } from "./holds.ts";
import * as ioBudget from "./io_budget.ts";
import type { Queues } from "./queues.ts";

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
 * Each turn in which a timer has too few tasks puts it further behind, and doubling alone
 * would take six more turns to get this far. Yet so many tasks that find nothing to do
 * cost less than a tenth of a millisecond.
 */
const SPARE_TASKS_STEP = 64;

/**
 * How many spare tasks a batch gets, after one that delivered so many owed ticks. One
 * is tried before many, since a job that awaits in its body can use none.
 */
function spareTasksAfter(caughtUp: number, hadTooFew: boolean): number {
  if (!hadTooFew) return 2 * caughtUp;
  return caughtUp === 0 ? 1 : 2 * caughtUp + SPARE_TASKS_STEP;
}

export class Dispatcher {
  /** While it is true, planning is left to the end of the deliveries. */
  isDelivering = false;
  readonly holds: Holds;
  readonly #queues: Queues;
  readonly #connection: Connection;
  #budget = ioBudget.AT_START;
  #isWatchingCaller = false;
  /** When the last batch ended. */
  #finishedAt = 0n;
  /** How many tasks the next batch of them gets, beyond one for each entry that is due. */
  #spareTasks = 0;

  constructor(queues: Queues, connection: Connection) {
    this.#queues = queues;
    this.#connection = connection;
    this.holds = new Holds(connection, this);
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
    // This comes first, since even counting thousands of entries would use a gap up.
    const budget = this.#budget;
    if (
      budget.kind === "gap" && this.#connection.monotonicNow() < budget.until
    ) {
      return this.#plan();
    }
    const due = this.#queues.countDue();
    if (due === 0) return this.#plan();
    const start = this.#connection.monotonicNow();
    this.#budget = ioBudget.beforeDeliveries(budget, start);
    this.isDelivering = true;
    this.#queues.noteRing();
    if (drain === null) this.#deliverByTasks(due);
    else this.#deliverInLoop(this.#beginBatch(due, start), drain);
  }

  #beginBatch(due: number, start: bigint): Batch {
    this.#queues.beginBatch(start);
    const timeToCatchUp = ioBudget.timeToCatchUp(start - this.#finishedAt);
    const wasHeld = this.holds.isHeld;
    return { due, start, timeToCatchUp, wasHeld, delivered: 0 };
  }

  #stageOf(batch: Batch): "due" | "newer" | "owed" | "over" {
    if (batch.delivered < batch.due) return "due";
    const [queues, connection] = [this.#queues, this.#connection];
    const expectsToEnd = batch.wasHeld && !this.holds.isHeld;
    if (expectsToEnd || connection.timeKind !== "real") return "over";
    if (!queues.isNeededWithin(0n)) return "over";
    const age = connection.monotonicNow() - batch.start;
    if (connection.drain !== null && age <= ioBudget.LONG_RUN) return "newer";
    return age <= batch.timeToCatchUp && queues.owesTick ? "owed" : "over";
  }

  /** Delivers at most one entry, and says whether the batch goes on. */
  #deliverNext(batch: Batch): boolean {
    const stage = this.#stageOf(batch);
    if (stage === "over") return false;
    const queue = pickArmOrSpin(this.#queues);
    if (queue === "failed") {
      // It counts as a delivery, so that the program reacts to it before any other.
      batch.delivered++;
      return true;
    }
    const entry = queue?.first;
    if (queue === undefined || entry === undefined) return false;
    const givesTurn = stage === "owed" || this.#connection.drain === null;
    if (givesTurn && this.#queues.isNewYield(entry)) return false;
    deliver(this.#connection, queue, entry, batch.delivered++ === 0);
    return true;
  }

  /** It does not drain, since the fake `setTimeout` that it stands for does not either. */
  deliverNow(): void {
    const queue = pickArmOrSpin(this.#queues);
    if (queue !== "failed" && queue?.first !== undefined) {
      deliver(this.#connection, queue, queue.first, true);
    }
    this.replan();
  }

  #deliverInLoop(batch: Batch, drain: () => void): void {
    // In case an uncaught error cuts this loop short; see `onRing`.
    this.#connection.ring();
    do drain(); while (this.#deliverNext(batch));
    this.#finish();
  }

  /**
   * A task that is queued from a task waits for a whole turn of the event loop. So all
   * are queued at once, with some to spare if the last batch met owed ticks. Spare ones
   * in every batch would slow a chain of short sleeps fivefold.
   *
   * The program's own tasks may run between the ring and the first of these, which is why
   * `noteRing` and `beginBatch` are apart. A sleep(0) from one of them has had no turn
   * yet, so it is new from the ring on. But the time that they take is time away, so what
   * is owed is settled only in the first task.
   */
  #deliverByTasks(due: number): void {
    let batch: Batch;
    let goesOn = true;
    const deliverOne = async () => {
      // An uncaught error inside an immediate itself would wreck Deno's queue of them.
      await null;
      goesOn &&= this.#deliverNext(batch);
    };
    // The first task delivers nothing, since code may be pending before it.
    queueTask(() => {
      batch = this.#beginBatch(due, this.#connection.monotonicNow());
    });
    for (let left = due + this.#spareTasks; left > 0; left--) {
      queueTask(deliverOne);
    }
    queueTask(() => {
      const caughtUp = Math.max(0, batch.delivered - due);
      // Beside a loop of `sleep(0)`, each batch is cut short however many it has.
      const hadTooFew = goesOn && this.#connection.timeKind === "real" &&
        this.#queues.owesTick && !this.#queues.hasNewYield;
      this.#spareTasks = spareTasksAfter(caughtUp, hadTooFew);
      this.#finish();
    });
  }

  #finish(): void {
    if (this.#connection.timeKind === "real") this.#chargeBudget();
    this.isDelivering = false;
    // An uncaught error may also have discarded the rest of `#watchCaller`.
    this.#isWatchingCaller = false;
    this.holds.settle();
    this.#plan();
  }

  #chargeBudget(): void {
    const [budget, connection] = [this.#budget, this.#connection];
    const now = this.#finishedAt = connection.monotonicNow();
    if (ioBudget.afterDeliveries(budget, now).kind !== "gap") return;
    // Hundreds of timers may have fired meanwhile, and waking them would use the gap up.
    connection.wakeAhead();
    this.#budget = ioBudget.afterDeliveries(budget, connection.monotonicNow());
  }

  /** Makes sure of the next ring: by a timer, or by ringing now. */
  #plan(): void {
    if (this.#tryToSleepThroughGap()) return;
    if (this.#queues.plan() === "armed") {
      this.#budget = ioBudget.afterArming(this.#budget);
      return;
    }
    // Deno counts a ring as work, so ringing would keep the process alive.
    const mustLetExit = !this.holds.isHeld &&
      this.#connection.timeKind === "real" && this.#queues.isNeededWithin(0n);
    if (mustLetExit) {
      const now = this.#connection.monotonicNow();
      this.#budget = ioBudget.chanceToExit(this.#budget, now);
      if (this.#tryToSleepThroughGap()) return;
    }
    this.#connection.ring();
  }

  /** If a wake-up would fall inside a gap, puts it off to the end and returns true. */
  #tryToSleepThroughGap(): boolean {
    if (this.#budget.kind !== "gap") return false;
    const { until } = this.#budget;
    const left = until - this.#connection.monotonicNow();
    // A wake-up may be early by half of its wait, so look twice as far ahead.
    return left > 0n && this.#queues.isNeededWithin(2n * left) &&
      this.#queues.wakeAt(until) === "armed";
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
    if (this.isDelivering || !this.#queues.isNeededWithin(0n)) return;
    const now = this.#connection.monotonicNow();
    this.#budget = ioBudget.afterBusyCaller(this.#budget, calledAt, now);
    this.#tryToSleepThroughGap();
  }
}
