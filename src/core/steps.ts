// Running the scheduler's steps from the event loop, each with nothing else pending.
//
// Each step is an immediate, because Deno runs every tick and promise reaction
// between two of those. One that is not referenced runs on any turn that has other
// work, and causes none: so a few stand by, which costs an idle program nothing and
// looks at the clock in one that never polls its descriptors.

import { AsyncResource } from "node:async_hooks";
import { queueImmediates, type Task } from "../backends/event_loop.ts";

/** One that only flushes what was pending, one to serve, and one to plan. */
const FEWEST = 3;
const MOST = 192;

/** Immediates that stand by would otherwise keep some caller's context alive. */
const noContext = new AsyncResource("ktimer");

export interface Stepper {
  /** Returns whether another step must follow. */
  step(): boolean;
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

  #queue(size: number): void {
    this.#size = this.#left = size;
    this.#isReferenced = false;
    this.#batch = queueImmediates(this.#run, size);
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
      this.#queue(Math.min(4 * this.#size, MOST));
      this.#reference();
    } else if (this.#stepper.wantsStandBy) this.#queue(FEWEST);
    else this.#size = 0;
  };
}
