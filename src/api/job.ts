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
   * Resolves once the call that is running now has settled, or at once if none is. It
   * never rejects, and the job goes on. After `pause()`, it tells when the work has
   * stopped. Like `finished`, it must not be awaited by the call itself.
   */
  idle(): Promise<void>;
  /**
   * Aborts when the job closes, by any means, so that a running call can stop. Its
   * reason is that of `options.signal` if that closed the job, and otherwise an
   * `AbortError`.
   *
   * Once the job has closed, a call that fails because of that has stopped cleanly,
   * and its error is not reported. That is so if the error, or any in its chain of
   * causes, is one of these:
   *
   * - The reason of this signal or of `options.signal`, even if that is a `TimeoutError`.
   * - This job's own refusal to be used, as by `reset()`.
   * - Another `AbortError`, as some clients make, but only if this signal has been read or
   *   `options.signal` has aborted, and no `TimeoutError` is in the same chain.
   *
   * So a call that misses its own deadline has failed, also in a closed job. If the job uses
   * its signals, make that deadline with {@linkcode timeoutSignal}, since a plain
   * `controller.abort()` could not be told from the shutdown.
   */
  readonly signal: AbortSignal;
}

/** @internal */
export class GridJob extends GridControl implements Job {
  readonly #loop: CallbackLoop;

  constructor(
    state: TimerState,
    placement: Placement,
    period: unknown,
    loop: CallbackLoop,
  ) {
    super(state, placement, period);
    this.#loop = loop;
  }

  protected get publicName(): string {
    return "Job";
  }

  get finished(): Promise<void> {
    return this.#loop.finished;
  }

  idle(): Promise<void> {
    return this.#loop.idle();
  }

  get signal(): AbortSignal {
    return this.#loop.signal;
  }

  [Symbol.asyncDispose](): Promise<void> {
    this.close();
    return this.finished;
  }
}
