// A timer that keeps a timer of its own armed in the backend: an itimer, one on a CPU or
// alarm clock, or any under fake time. If its clock is that of another process or thread,
// that task may end. What had expired by then is still handed over, and then it fails.

import { Entry } from "../driver/entry.ts";
import { taskEnded } from "../errors/task_ended.ts";
import { type ClockInfo, watchesTask } from "../time/clock_table.ts";
import type { Itimerspec, Tick } from "../time/expiration.ts";
import type { Setting } from "./setting.ts";
import { type Change, type TimerKind, TimerState } from "./timer_state.ts";

// It has no # members, since the base class's constructor may call its methods.
export class OwnTimerState extends TimerState {
  protected override createEntry(kind: TimerKind, slack: number): Entry {
    const { connection } = this.driver;
    const entry = new Entry(this, "own-timer", slack);
    entry.timer = kind.name === "itimer"
      ? connection.createItimer(kind.which, entry)
      : connection.createTimer(this.clock, entry);
    return entry;
  }

  /** Whether the watched task had ended at the last reading. */
  private get hasEnded(): boolean {
    return this.entry.timer?.ended === true;
  }

  /** It is really armed though nobody waits, as when it must wake the machine. */
  protected override reconcile(change: Change): void {
    const { entry, isAwaited, closed, setting: { grid } } = this;
    const isArmed = !closed && grid.next !== null;
    // Even a disarmed timer's waiters must learn that the watched task has ended.
    const awaitsEnd = !closed && isAwaited && watchesTask(this.clock);
    this.holdIf(isArmed || (awaitsEnd && this.hasEnded));
    if (closed) return this.driver.remove(entry);
    entry.timer?.setAwaited(isAwaited);
    const isTracked = change === "grid" || entry.queue !== null;
    if (awaitsEnd || (isArmed && (isAwaited || isTracked))) {
      return this.queue(change, grid.interval);
    }
    if (isTracked) entry.timer?.disarm();
    this.driver.remove(entry);
  }

  override now(clock: ClockInfo = this.gridClock): bigint {
    const { timer } = this.entry;
    // Only its timer remembers the clock of a task that has ended.
    return timer !== null && watchesTask(clock)
      ? timer.now()
      : super.now(clock);
  }

  override describe(now: bigint): Itimerspec {
    return this.hasEnded ? { value: 0n, interval: 0n } : super.describe(now);
  }

  override adopt(setting: Setting): void {
    if (setting.grid.next !== null && this.hasEnded) {
      throw taskEnded("set timer");
    }
    super.adopt(setting);
  }

  override poll(): Tick | null {
    const tick = super.poll();
    if (tick !== null || this.isAwaited || !this.hasEnded) return tick;
    throw taskEnded("wait for timer");
  }

  override serveFirstWaiter(): Tick | null {
    const tick = super.serveFirstWaiter();
    if (tick === null && this.hasEnded) this.fail(taskEnded("wait for timer"));
    return tick;
  }
}
