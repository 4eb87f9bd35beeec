// Running the driver's steps from the event loop, each with nothing else pending.
//
// Each step is an immediate, because Deno runs every tick and promise reaction
// between two of those. One that is not referenced runs on any turn that has other
// work, and causes none: so a few stand by, which costs an idle program nothing and
// looks at the clock in one that never polls its descriptors.

import { AsyncResource } from "node:async_hooks";
import { queueImmediates, type Task } from "../backends/event_loop.ts";

/** One that only flushes what was pending, one to serve, and one to plan. */
const FEWEST = 3;
/** A run that feeds itself cannot be counted ahead, so its batches grow up to this. */
const MOST_GUESSED = 192;
const MOST = 16_384;

/** Immediates that stand by would otherwise keep some caller's context alive. */
const noContext = new AsyncResource("ktimer");

export interface Stepper {
  /** Returns whether another step must follow. */
  step(): boolean;
  /** About how many entries will be due when the next steps run, counting to `most`. */
  countDue(most: number): number;
  readonly wantsStandBy: boolean;
}

export class Steps {
  readonly #stepper: Stepper;
  #batch: Task | undefined;
  #size = 0;
  #left = 0;
  #isReferenced = false;
  #isWanted = false;

  constructor(stepper: Stepper) {
    this.#stepper = stepper;
  }

  get isStandingBy(): boolean {
    return this.#size > 0;
  }

  /** A step will run in this turn of the event loop, or else the next. */
  request(): void {
    this.#isWanted = true;
    if (this.#size === 0) noContext.runInAsyncScope(() => this.#queue(FEWEST));
    if (this.#left === this.#size) this.#reference();
  }

  /** The same, with steps enough for all that is due, since a turn may be long. */
  requestAll(): void {
    const hasBegun = this.#left < this.#size;
    const lacking = hasBegun ? 0 : this.#needed() - this.#size;
    if (lacking > 0) noContext.runInAsyncScope(this.#extend, this, lacking);
    this.request();
  }

  #needed(): number {
    return FEWEST + Math.max(0, this.#stepper.countDue(MOST) - 1);
  }

  #queue(size: number): void {
    this.#size = 0;
    this.#extend(size);
  }

  #extend(more: number): void {
    this.#left = this.#size += more;
    this.#isReferenced = false;
    this.#batch = queueImmediates(this.#run, more);
  }

  #reference(): void {
    if (!this.#isReferenced) this.#batch?.ref();
    this.#isReferenced = true;
  }

  readonly #run = (): void => {
    if (this.#left-- === this.#size) this.#isWanted = true;
    else if (this.#isWanted) {
      this.#isWanted = false;
      if (this.#stepper.step()) this.#isWanted = true;
    }
    if (this.#left > 0) return;
    if (this.#isWanted) {
      const guess = Math.min(4 * this.#size, MOST_GUESSED);
      this.#queue(Math.max(guess, this.#needed()));
      this.#reference();
    } else if (this.#stepper.wantsStandBy) this.#queue(this.#needed());
    else this.#size = 0;
  };
}
