import type { CallbackLoop } from "../timers/callback_loop.ts";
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
   * It never rejects. A call that awaits it, or disposes of its own job with
   * `await using`, waits for itself and never ends.
   */
  readonly finished: Promise<void>;
  /**
   * Aborts when the job closes, by any means, so that a running call can stop. Its
   * reason is that of `options.signal` if that closed the job, and otherwise an
   * `AbortError`.
   *
   * Once the job has closed, a call that fails because of that has stopped cleanly,
   * and its error is not uncaught. That is so if the error, or any in its chain of
   * causes, is one of these:
   *
   * - The reason of this signal or of `options.signal`, even if that is a `TimeoutError`.
   * - This job's own refusal to be used, as by `reset()`.
   * - An `AbortError`, unless a `TimeoutError` is in the same chain.
   *
   * So a call that misses its own deadline has failed, also in a closed job. But a
   * deadline that is made by hand, as by `setTimeout(() => controller.abort(), 500)`,
   * gives a plain `AbortError`, which cannot be told from a shutdown. To have it
   * reported, make it with {@linkcode timeoutSignal}, or throw without closing the job.
   */
  readonly signal: AbortSignal;
}

/** @internal */
export class GridJob extends GridControl implements Job {
  readonly #loop: CallbackLoop;

  constructor(state: TimerState, placement: Placement, loop: CallbackLoop) {
    super(state, placement);
    this.#loop = loop;
  }

  protected get publicName(): string {
    return "Job";
  }

  get finished(): Promise<void> {
    return this.#loop.finished;
  }

  get signal(): AbortSignal {
    return this.#loop.signal;
  }

  [Symbol.asyncDispose](): Promise<void> {
    this.close();
    return this.finished;
  }
}
