// Real time on Deno's own timeouts, for where the kernel's are out of reach.

import { type ClockInfo, MONOTONIC, REALTIME } from "../../time/clock_table.ts";
import { MILLISECOND } from "../../time/nanos.ts";
import type { TimerOwner } from "../backend.ts";
import { LONGEST_TIMEOUT } from "../event_loop.ts";
import { startTimeout, type Timeout } from "../real_timeout.ts";
import { SoftBackend, SoftTimer, UPTIME_AT_START } from "../soft_backend.ts";
import { noteWaited, readDate, readUptime } from "./real_clocks.ts";

/** Nothing says when the wall clock is set or the machine sleeps, so look this often. */
const WALL_CHECK_MS = 1000;
/** A smaller change of the offset may be an error of measurement. */
const SMALLEST_STEP = 20n * MILLISECOND;

export class WebBackend extends SoftBackend {
  readonly timeKind = "real";
  #keeper: Timeout | undefined;
  #stepCheck: Timeout | undefined;

  now(clock: ClockInfo): bigint {
    return clock.isSettable ? readDate() : UPTIME_AT_START + readUptime();
  }

  override sharesTimer(): boolean {
    return true;
  }

  protected newTimer(clock: ClockInfo, owner: TimerOwner): SoftTimer {
    return new WebTimer(this, clock, owner);
  }

  override keepAlive(wanted: boolean): void {
    this.#keeper?.close();
    if (!wanted) return;
    this.#keeper = startTimeout(() => this.keepAlive(true), Infinity);
    this.#keeper.ref();
  }

  block(
    clock: ClockInfo,
    deadline: bigint | null,
    limit: bigint | null,
  ): "slept" {
    const nap = Math.min(
      deadline === null ? Infinity : this.timeoutFor(clock, deadline),
      limit === null ? Infinity : this.timeoutFor(MONOTONIC, limit),
    );
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, nap);
    noteWaited(readUptime(), nap);
    return "slept";
  }

  /** In milliseconds. */
  timeoutFor(clock: ClockInfo, deadline: bigint): number {
    const left = Number(deadline - this.now(clock)) / 1e6;
    return clock.isSettable ? Math.min(left, WALL_CHECK_MS) : left;
  }

  override watchSteps(wanted: boolean): void {
    this.#stepCheck?.close();
    if (!wanted) return;
    const offset = () => this.now(REALTIME) - this.now(MONOTONIC);
    const before = offset();
    this.#stepCheck = startTimeout(() => {
      const step = offset() - before;
      this.watchSteps(true);
      if (-SMALLEST_STEP < step && step < SMALLEST_STEP) return;
      this.listener?.stepped(step, this.now(REALTIME));
    }, WALL_CHECK_MS);
  }
}

class WebTimer extends SoftTimer<WebBackend> {
  #timeout: Timeout | undefined;

  arm(clock: ClockInfo, deadline: bigint): void {
    this.disarm();
    const left = this.backend.timeoutFor(clock, deadline);
    const [since, delay] = [readUptime(), Math.min(left, LONGEST_TIMEOUT)];
    this.#timeout = startTimeout(() => {
      noteWaited(since, delay);
      this.owner.wake();
      this.backend.listener?.onRing();
    }, Math.ceil(delay));
  }

  disarm(): void {
    this.#timeout?.close();
  }
}
