// This thread's connection to the native library and its reader thread.

import type { TimerError } from "../../errors/timer_error.ts";
import {
  type ClockInfo,
  ITIMER_CLOCKS,
  ITIMER_KINDS,
  type ItimerKind,
  MONOTONIC,
  watchesTask,
} from "../../time/clock_table.ts";
import { MAX_NANOS } from "../../time/nanos.ts";
import {
  type BackendTimer,
  type BackendWatchdog,
  type Connection,
  type Lead,
  MOST_CPUS,
  type Spinner,
  type ThreadControl,
  type TimerOwner,
  type TuningRequest,
  type WakeListener,
  type WallWatch,
  type WatchdogRequest,
} from "../backend.ts";
import { CpuTimer, WatchingTimer } from "./cpu_timer.ts";
import { watchDirectTimer } from "./direct_wake.ts";
import { findDrain, reportFatal } from "./drain.ts";
import { answerUnlessMuted, muteAtExit } from "./exit.ts";
import { installDenoHandler } from "./itimer_signal.ts";
import { inKernelRange, KernelTimer } from "./kernel_timer.ts";
import { KernelWatchdog } from "./kernel_watchdog.ts";
import { check, checkWide, statusError } from "./status.ts";
import type { Native } from "./symbols.ts";

export class KernelConnection
  implements Connection, Spinner, WallWatch, ThreadControl {
  readonly timeKind = "real";
  readonly drain = findDrain();
  readonly spinner: Spinner = this;
  readonly wallWatch: WallWatch = this;
  readonly threadControl: ThreadControl = this;
  readonly native: Native;
  readonly id: number;
  readonly #listener: WakeListener;
  readonly #owners = new Map<number, TimerOwner>();
  #stopDirectWake: (() => void) | null = null;
  #watchesSteps = false;
  #hasFailed = false;

  constructor(native: Native, listener: WakeListener, action: string) {
    this.native = native;
    this.#listener = listener;
    const id = this.id = check(native.ktimer_open(), action);
    const status = native.attach(id, this.#answer);
    if (status < 0) {
      native.ktimer_close(id);
      throw statusError(status, action);
    }
    muteAtExit((isWanted) => native.ktimer_mute(id, isWanted ? 1 : 0) === 1);
  }

  /** The doorbell's function. Deno would only print what it throws, and run on. */
  readonly #answer = (): void => {
    try {
      this.#passOnNews();
    } catch (error) {
      reportFatal(error);
    }
  };

  #passOnNews(): void {
    this.#wakeOwners(0);
    if (this.#hasFailed) return;
    if (this.#watchesSteps) this.#collectSteps();
    answerUnlessMuted(this.#listener);
  }

  wakeAhead(): void {
    this.#wakeOwners(1);
  }

  #wakeOwners(isAhead: 0 | 1): void {
    if (this.#hasFailed) return;
    // Timers that fire again meanwhile must not keep the thread here.
    for (let left = this.#owners.size; left >= 0; left--) {
      const woken = this.native.ktimer_take_woken(this.id, isAhead);
      if (woken === 0) return;
      if (woken < 0) return this.#fail(statusError(woken, "wait for timer"));
      this.#owners.get(woken)?.wake();
    }
    this.ring();
  }

  #collectSteps(): void {
    const out = new BigInt64Array(2);
    while (this.native.ktimer_take_step(this.id, out, out.length) > 0) {
      this.#listener.stepped(out[0] ?? 0n, out[1] ?? 0n);
    }
  }

  monotonicNow(): bigint {
    return this.native.ktimer_now(MONOTONIC.code);
  }

  ring(): void {
    this.native.ktimer_ring(this.id);
  }

  keepAlive(wanted: boolean): void {
    this.native.ktimer_keep_alive(this.id, wanted ? 1 : 0);
  }

  sharesTimer(clock: ClockInfo): boolean {
    return !clock.countsCpu && !clock.isAlarm;
  }

  createTimer(clock: ClockInfo, owner: TimerOwner): BackendTimer {
    const id = this.native.ktimer_create(this.id, clock.code);
    const action = `create timer on the ${clock.label} clock`;
    return this.#adopt(id, clock, owner, action);
  }

  createItimer(kind: ItimerKind, owner: TimerOwner): BackendTimer {
    const action = `create "${kind}" itimer`;
    const code = ITIMER_KINDS.indexOf(kind);
    if (check(this.native.ktimer_prepare_itimer(code), action) === 1) {
      installDenoHandler(kind);
    }
    const id = this.native.ktimer_create_itimer(this.id, code);
    return this.#adopt(id, ITIMER_CLOCKS[kind], owner, action);
  }

  /** `id` is a status if the timer could not be created. */
  #adopt(
    id: number,
    clock: ClockInfo,
    owner: TimerOwner,
    action: string,
  ): BackendTimer {
    if (id < 0) {
      const error = statusError(id, action);
      // The reader has failed, and the event loop has yet to hear of it.
      if (error.syscall === "read") this.#fail(error);
      throw error;
    }
    this.#owners.set(id, owner);
    if (!clock.countsCpu) return new KernelTimer(this, id, clock);
    return new (watchesTask(clock) ? WatchingTimer : CpuTimer)(this, id, clock);
  }

  watch(request: WatchdogRequest): BackendWatchdog {
    const watchdog = new KernelWatchdog(this, request);
    this.#owners.set(watchdog.id, { wake: () => watchdog.feed() });
    return watchdog;
  }

  forget(id: number): void {
    this.#owners.delete(id);
  }

  block(
    clock: ClockInfo,
    target: bigint | null,
    limit: bigint | null,
    lead: Lead,
  ): "slept" | "stay-awake" {
    const status = this.native.ktimer_block(
      this.id,
      clock.code,
      inKernelRange(target ?? MAX_NANOS),
      inKernelRange(limit ?? MAX_NANOS),
      lead,
    );
    return check(status, "wait for timer") === 1 ? "stay-awake" : "slept";
  }

  spinTo(clock: ClockInfo, deadline: bigint): bigint {
    const end = inKernelRange(deadline);
    const reading = this.native.ktimer_spin(this.id, clock.code, end, 0);
    return checkWide(reading, "wait for timer");
  }

  spinTowards(clock: ClockInfo, deadline: bigint): bigint {
    const end = inKernelRange(deadline);
    const reading = this.native.ktimer_spin(this.id, clock.code, end, 1);
    return checkWide(reading, "wait for timer");
  }

  mark(clock: ClockInfo, time: bigint): void {
    this.native.ktimer_mark(this.id, clock.code, inKernelRange(time), 1);
  }

  unmark(clock: ClockInfo, time: bigint): void {
    this.native.ktimer_mark(this.id, clock.code, inKernelRange(time), 0);
  }

  takeReached(clock: ClockInfo): bigint {
    return inKernelRange(this.native.ktimer_reached(this.id, clock.code));
  }

  watchSteps(wanted: boolean): void {
    if (this.#hasFailed) return;
    const status = this.native.ktimer_watch_steps(this.id, wanted ? 1 : 0);
    check(status, "watch the wall clock");
    this.#watchesSteps = wanted;
  }

  tune({ priority = 0, cpus = [] }: TuningRequest): boolean {
    const wanted = new Uint8Array(MOST_CPUS);
    for (const cpu of cpus) wanted[cpu] = 1;
    const status = this.native.ktimer_tune(
      this.id,
      priority,
      wanted,
      MOST_CPUS,
    );
    check(status, "tune thread");
    this.#wakeDirectly(true);
    return status === 1;
  }

  untune(to: "original" | "automatic"): void {
    const status = this.native.ktimer_untune(
      this.id,
      to === "automatic" ? 1 : 0,
    );
    // Without a short slice, the direct wake misses more ticks than the reader.
    this.#wakeDirectly(status === 1);
  }

  #wakeDirectly(isWanted: boolean): void {
    if (isWanted) {
      this.#stopDirectWake ??= watchDirectTimer(this.native, this.id);
    } else {
      this.#stopDirectWake?.();
      this.#stopDirectWake = null;
    }
  }

  #fail(error: TimerError): void {
    if (this.#hasFailed) return;
    this.#hasFailed = true;
    this.#listener.fail(error);
    this.#wakeDirectly(false);
    this.keepAlive(false);
    this.native.ktimer_close(this.id);
  }
}
