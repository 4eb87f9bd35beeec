import type { TimerState } from "../timers/timer_state.ts";
import type { Placement } from "./placement.ts";
import { GridControl, type TickerControl } from "./ticker.ts";

/**
 * What {@linkcode every} returns. `using` closes it at the end of the scope.
 * `await using` also waits for a call that is still running, as with `Deno.serve`.
 *
 * @example
 * ```ts
 * import { every, type Job, sleep } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * let isSaving = false;
 * {
 *   await using _job: Job = every(1, async () => {
 *     isSaving = true;
 *     await sleep(20);
 *     isSaving = false;
 *   });
 *   await sleep(10);
 * }
 * assert.equal(isSaving, false);
 * ```
 */
export interface Job extends TickerControl, AsyncDisposable {
  /**
   * Resolves once the job has closed, by any means, and its last call has settled.
   * It never rejects. The callback must not await it, since it waits for the callback.
   */
  readonly finished: Promise<void>;
}

/** @internal */
export class GridJob extends GridControl implements Job {
  readonly #finished: Promise<void>;

  constructor(
    state: TimerState,
    placement: Placement,
    finished: Promise<void>,
  ) {
    super(state, placement);
    this.#finished = finished;
  }

  protected get publicName(): string {
    return "Job";
  }

  get finished(): Promise<void> {
    return this.#finished;
  }

  [Symbol.asyncDispose](): Promise<void> {
    this.close();
    return this.#finished;
  }
}
