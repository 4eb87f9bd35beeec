import { activeBackend } from "../backends/active_backend.ts";
import { Setting } from "../timers/setting.ts";
import { Grid } from "../time/grid.ts";
import { MAX_NANOS } from "../time/nanos.ts";
import {
  complaint,
  readFields,
  readFlag,
  readOptions,
} from "../arguments/checks.ts";
import type { Duration } from "../time/duration.ts";
import { openTimer } from "../timers/open_timer.ts";
import type { TimerState } from "../timers/timer_state.ts";
import type { Itimerspec } from "../time/expiration.ts";
import type { Instant } from "../time/instant.ts";
import { checkHasFixedDays, countsDays } from "../time/mixups.ts";
import { readSnapshot, type TimerSnapshot } from "./snapshot_format.ts";
import { resume, takeSnapshot } from "./snapshot.ts";
import { SourceBase } from "./source.ts";
import {
  readTimerOptions,
  TIMER_OPTIONS,
  type TimerOptions,
} from "./timer_options.ts";
import { readSettingInstant, readSettingLength } from "./times.ts";

export const SPEC_FIELDS: readonly ("value" | "interval")[] = [
  "value",
  "interval",
];
const SET_OPTIONS = ["absolute", "extend", "autoClose"] as const;
const VALUE = {
  action: "set timer",
  name: "value",
  forInstant:
    'give the option absolute: true, to a Timer on the "realtime" clock',
};
const INTERVAL = { action: "set timer", name: "interval" };
const RESTORE_OPTIONS = TIMER_OPTIONS.filter((name) => name !== "clock");

/**
 * One POSIX kernel timer. It starts disarmed, and iterating over it yields its
 * expirations; see {@linkcode ExpirationSource} for waiting and closing.
 *
 * Its interval is whole nanoseconds, as in C. For a rate that is not, such as
 * 60 Hz, use {@linkcode interval}, which keeps it exact.
 *
 * @example
 * ```ts
 * import { Timer } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * using timer = new Timer({ clock: "monotonic" });
 * timer.set({ value: { milliseconds: 1 }, interval: { microseconds: 250 } });
 * for await (const { count, scheduled, observed } of timer) {
 *   assert.ok(scheduled <= observed);
 *   if (count >= 20) break;
 * }
 * ```
 */
export class Timer extends SourceBase {
  readonly #state: TimerState;

  /** Creates a disarmed timer (`timer_create`). */
  constructor(options?: TimerOptions) {
    const action = "create timer";
    const fields = readOptions(options, TIMER_OPTIONS, action);
    const backend = activeBackend();
    const read = readTimerOptions(fields, backend, action);
    const state = openTimer(backend, read, { name: "timer" }, action);
    super(state, "Timer");
    this.#state = state;
  }

  /**
   * Arms the timer to expire after `value` and then every `interval`
   * (`timer_settime`), and returns the previous setting. A zero `value` disarms.
   *
   * `extend` (`TIMER_ADDREL`) adds `value` to the running deadline with no time
   * lost, and keeps the interval and `autoClose` unless they are given. On a
   * disarmed timer it is a plain relative set. A zero `value` still disarms.
   *
   * `autoClose` (`TIMER_AUTO_RELEASE`) closes the timer once its first
   * expiration has been taken.
   *
   * @example
   * ```ts
   * import { Timer } from "@ktimer/ktimer";
   * import assert from "node:assert/strict";
   *
   * using timer = new Timer();
   * timer.set({ value: { hours: 1 } });
   * timer.set({ value: { hours: 1 } }, { extend: true });
   * assert.ok(timer.get().value > 3_600_000_000_000n);
   * ```
   */
  set(
    spec: { value: Duration; interval?: Duration },
    options?: { absolute?: false; extend?: boolean; autoClose?: boolean },
  ): Itimerspec;
  /**
   * Arms the timer to expire at the instant `value` (`TIMER_ABSTIME`). A past
   * instant expires at once, with the periods since then as overrun. Zero
   * disarms.
   *
   * @example
   * ```ts
   * import { now, Timer } from "@ktimer/ktimer";
   * import assert from "node:assert/strict";
   *
   * using timer = new Timer();
   * timer.set({ value: now() - 5_000_000n, interval: 1 }, { absolute: true });
   * assert.ok((await timer.wait()).overrun >= 5);
   * ```
   */
  set(
    spec: { value: Instant; interval?: Duration },
    options: { absolute: true; autoClose?: boolean },
  ): Itimerspec;
  set(spec: unknown, options?: unknown): Itimerspec {
    const action = "set timer";
    const state = this.#state;
    const fields = readFields(spec, SPEC_FIELDS, action, "the setting");
    const flags = readOptions(options, SET_OPTIONS, action);
    const absolute = readFlag(flags.absolute, action, "absolute");
    const extend = readFlag(flags.extend, action, "extend");
    const autoClose = readFlag(flags.autoClose, action, "autoClose");
    if (absolute && extend) {
      throw new TypeError(
        `Cannot ${action}: extend adds a duration and absolute takes an instant, so give only one`,
      );
    }
    const { value: given, interval: period } = fields;
    const { backend } = state.driver;
    const value = absolute
      ? readSettingInstant(given, state.clock, backend, action)
      : readSettingLength(given, backend, VALUE);
    const interval = period === undefined
      ? undefined
      : readSettingLength(period, backend, INTERVAL);
    if (countsDays(period)) checkHasFixedDays(given, action);
    // After the reading above, since a getter may have closed the timer.
    state.checkOpen(action);
    if (value === 0n) return this.disarm();
    const previous = extend
      ? extendRunning(state, value, interval, autoClose)
      : null;
    if (previous !== null) return previous;
    return arm(state, value, interval ?? 0n, absolute, autoClose);
  }

  /**
   * The schedule as plain JSON, to carry across exec, a restart or a Worker
   * (`TIMER_PRESERVE_EXEC`). The timer itself carries on.
   *
   * @example
   * ```ts
   * import { Timer } from "@ktimer/ktimer";
   * import assert from "node:assert/strict";
   *
   * using timer = new Timer();
   * timer.set({ value: 1, interval: 1 });
   * assert.equal(timer.snapshot().version, 1);
   * ```
   */
  snapshot(): TimerSnapshot {
    this.#state.checkOpen("snapshot timer");
    return takeSnapshot(this.#state);
  }

  /**
   * A new timer on the same grid and count as a snapshot. Whatever fell due in
   * between arrives as overrun.
   *
   * A damaged snapshot is a `TypeError`, and a newer version a `RangeError`. A
   * clock that no longer means the same, as after a reboot, is `ESTALE`.
   *
   * @example
   * ```ts
   * import { Timer } from "@ktimer/ktimer";
   * import assert from "node:assert/strict";
   *
   * using first = new Timer();
   * first.set({ value: 1, interval: 1 });
   * const before = await first.wait();
   * const saved = JSON.stringify(first.snapshot());
   *
   * using second = Timer.restore(JSON.parse(saved));
   * const after = await second.wait();
   * assert.equal(after.count, before.count + 1 + after.overrun);
   * ```
   */
  static restore(
    snapshot: TimerSnapshot,
    options?: Omit<TimerOptions, "clock">,
  ): Timer {
    readOptions(options, RESTORE_OPTIONS, "restore timer");
    const saved = readSnapshot(snapshot);
    const setting = resume(saved);
    const timer = new Timer({ ...options, clock: saved.clock });
    timer.#state.closeOnError(() => timer.#state.adopt(setting));
    return timer;
  }
}

/** Returns the previous setting. */
export function arm(
  state: TimerState,
  value: bigint,
  interval: bigint,
  absolute = false,
  autoClose = false,
): Itimerspec {
  const previous = state.get();
  const place = (now: bigint) =>
    new Grid(absolute ? value : now + value, [interval, 1n]);
  state.start(absolute ? "absolute" : "relative", place, autoClose);
  return previous;
}

/** Returns the previous setting, or null if no deadline is still to come. */
function extendRunning(
  state: TimerState,
  extra: bigint,
  interval: bigint | undefined,
  autoClose: boolean | undefined,
): Itimerspec | null {
  const { setting, driver: { backend } } = state;
  const now = state.look();
  const previous = state.describe(now);
  if (previous.value === 0n) return null;
  if (previous.value + extra > MAX_NANOS) {
    const problem = "value would put the deadline over 2^63 - 1 ns away";
    throw new RangeError(complaint("extend timer", problem, extra));
  }
  const next = now + previous.value + extra;
  state.adopt(
    new Setting(
      new Grid(next, [interval ?? previous.interval, 1n]),
      autoClose ?? setting.autoClose,
      setting.wallOffset(backend, now),
    ),
  );
  return previous;
}
