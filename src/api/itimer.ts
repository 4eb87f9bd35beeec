import { activeBackend } from "../backends/active_backend.ts";
import { readChoice, readFields, readOptions } from "../arguments/checks.ts";
import { ITIMER_CLOCKS, ITIMER_KINDS } from "../time/clock_table.ts";
import type { Duration } from "../time/duration.ts";
import { openTimer } from "../timers/open_timer.ts";
import type { TimerState } from "../timers/timer_state.ts";
import type { Itimerspec } from "../time/expiration.ts";
import { MICROSECOND, roundUp } from "../time/nanos.ts";
import { SourceBase } from "./source.ts";
import { arm, SPEC_FIELDS } from "./timer.ts";
import { readTimerOptions, type TimerOptions } from "./timer_options.ts";
import { readSettingLength } from "./times.ts";

const ITIMER_OPTIONS = ["signal", "persistent"] as const;

/**
 * `setitimer` and `getitimer`, with the waiting and iteration of a
 * {@linkcode Timer}. A process has one of each kind; a second is `EBUSY`, and
 * so is a kind that other native code is using. Times round up to 1 µs.
 *
 * @example
 * ```ts
 * import { Itimer } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * using itimer = new Itimer("real");
 * itimer.set({ value: { sec: 0, usec: 500 } });
 * assert.equal((await itimer.wait()).count, 1);
 * ```
 */
export class Itimer extends SourceBase {
  readonly #state: TimerState;

  /**
   * Claims one kind, disarmed: `"real"` counts elapsed time, `"virtual"` the
   * process's user CPU time, and `"prof"` its user and system CPU time.
   */
  constructor(
    which: "real" | "virtual" | "prof",
    options?: Pick<TimerOptions, "signal" | "persistent">,
  ) {
    const action = "create itimer";
    const kind = readChoice(which, ITIMER_KINDS, action, "which");
    const fields = readOptions(options, ITIMER_OPTIONS, action);
    const backend = activeBackend();
    const state = openTimer(
      backend,
      readTimerOptions(fields, backend, action, ITIMER_CLOCKS[kind]),
      { name: "itimer", which: kind },
      action,
    );
    super(state, "Itimer");
    this.#state = state;
  }

  /**
   * Arms it to expire after `value` and then every `interval` (`setitimer`), and
   * returns the previous setting. A zero `value` disarms.
   */
  set(spec: { value: Duration; interval?: Duration }): Itimerspec;
  set(spec: unknown, options?: unknown): Itimerspec {
    const action = "set itimer";
    if (options !== undefined) {
      throw new TypeError(
        `Cannot ${action}: it takes no options; absolute, extend and autoClose need a Timer`,
      );
    }
    const fields = readFields(spec, SPEC_FIELDS, action, "the setting");
    const { value, interval = 0 } = fields;
    const { backend } = this.#state.driver;
    const read = (given: unknown, name: string) =>
      roundUp(readSettingLength(given, backend, { action, name }), MICROSECOND);
    const [delay, period] = [read(value, "value"), read(interval, "interval")];
    this.#state.checkOpen(action);
    if (delay === 0n) return this.disarm();
    return inMicroseconds(arm(this.#state, delay, period));
  }

  /** The time left and the interval (`getitimer`), in whole microseconds. */
  override get(): Itimerspec {
    return inMicroseconds(super.get());
  }

  /** Stops it, drops what is pending, and returns the previous setting. */
  override disarm(): Itimerspec {
    return inMicroseconds(super.disarm());
  }
}

function inMicroseconds({ value, interval }: Itimerspec): Itimerspec {
  return { value: roundUp(value, MICROSECOND), interval };
}
