import { readOptions } from "../errors/arguments.ts";
import { type Duration, readDuration } from "../time/duration.ts";
import { Engine } from "../core/engine.ts";
import { readTimerOptions, type TimerOptions } from "./timer_options.ts";
import { Waiter } from "../core/waiter_queue.ts";

const TIMEOUT_OPTIONS = ["clock", "signal"];

/** A waiter without a promise, so that a parent's abort passes on at once. */
class Timeout extends Waiter {
  readonly controller = new AbortController();
  readonly #engine: Engine;

  constructor(engine: Engine) {
    super();
    this.#engine = engine;
  }

  deliver(): void {
    this.fail(new DOMException("Signal timed out.", "TimeoutError"));
  }

  fail(reason: unknown): void {
    this.#engine.close();
    this.controller.abort(reason);
  }

  end(): void {
    this.fail(undefined);
  }
}

/**
 * A signal that aborts after `duration` with a `DOMException` named
 * `TimeoutError`. It never keeps the process alive.
 *
 * It holds a kernel timer until it aborts. If `options.signal` aborts first, it
 * frees the timer and aborts with the same reason.
 *
 * @example
 * ```ts
 * import { sleep, timeoutSignal } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * const signal = timeoutSignal({ microseconds: 500 });
 * await assert.rejects(sleep({ hours: 1 }, { signal }), {
 *   name: "TimeoutError",
 * });
 * ```
 */
export function timeoutSignal(
  duration: Duration,
  options?: Pick<TimerOptions, "clock" | "signal">,
): AbortSignal {
  const action = "create timeout signal";
  const delay = readDuration(duration, action, "duration");
  const fields = readOptions(options, TIMEOUT_OPTIONS, action);
  const read = readTimerOptions(fields, action);
  if (read.signal?.aborted) return AbortSignal.abort(read.signal.reason);
  const engine = new Engine({ ...read, persistent: false });
  try {
    engine.startAfter(delay, 0n, false);
  } catch (error) {
    engine.close();
    throw error;
  }
  const timeout = new Timeout(engine);
  engine.enqueue(timeout);
  return timeout.controller.signal;
}
