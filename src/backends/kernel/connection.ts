// This thread's connection to the native library and its reader thread.

import { TimerError } from "../../errors/timer_error.ts";
import {
  type ClockInfo,
  ITIMER_CLOCKS,
  ITIMER_KINDS,
  type ItimerKind,
  MONOTONIC,
  THREAD_CPU,
  watchesTask,
} from "../../time/clock_table.ts";
import { clamp, MILLISECOND } from "../../time/nanos.ts";
import type {
  BackendTimer,
  Connection,
  Pace,
  TimerOwner,
  TuningRequest,
  WakeListener,
} from "../backend.ts";
import { type Doorbell, watchDoorbell } from "./doorbell.ts";
import { inKernelRange, KernelTimer, WatchingTimer } from "./kernel_timer.ts";
import { check, checkWide, statusError } from "./status.ts";
import type { Native } from "./symbols.ts";

/** The most wake-ups collected at once. */
const BATCH = 1024;
const REALM = Symbol.for("ktimer.realm");
/** How often a blocked thread looks at a clock that it cannot sleep on. */
const SHORTEST_NAP = MILLISECOND;
const LONGEST_NAP = 50n * MILLISECOND;
const ITIMER_SIGNALS = {
  real: "SIGALRM",
  virtual: "SIGVTALRM",
  prof: "SIGPROF",
} as const;

/** One token for all copies of this module in an isolate; zero if it is frozen. */
function realmToken(native: Native): bigint {
  const value = native.ktimer_now(MONOTONIC.code);
  if (!(REALM in globalThis)) {
    Reflect.defineProperty(globalThis, REALM, { value });
  }
  return Reflect.get(globalThis, REALM) ?? 0n;
}

export class KernelConnection implements Connection {
  readonly pace: Pace = {
    stretch: 250_000,
    rest: 50_000,
    isFine: true,
  };
  readonly native: Native;
  readonly id: number;
  readonly #driver: WakeListener;
  readonly #doorbell: Doorbell;
  readonly #owners = new Map<number, TimerOwner>();
  // Off V8's heap, as fast calls need.
  readonly #woken = new Uint32Array(new ArrayBuffer(4 * BATCH));
  #watchesSteps = false;
  #hasFailed = false;

  constructor(native: Native, driver: WakeListener, action: string) {
    this.native = native;
    this.#driver = driver;
    this.id = check(native.ktimer_open(realmToken(native)), action);
    try {
      this.#doorbell = watchDoorbell(
        native.ktimer_doorbell(this.id),
        () => {
          this.collect();
          driver.ring();
        },
        (cause) => this.#fail(brokenDoorbell(cause)),
      );
    } catch (cause) {
      native.ktimer_close(this.id, 0);
      throw brokenDoorbell(cause);
    }
  }

  sharesTimer(clock: ClockInfo): boolean {
    return !clock.countsCpu && !clock.isAlarm;
  }

  /** A step back must not undo it, and an alarm clock must wake the machine. */
  tracksUnread(clock: ClockInfo): boolean {
    return clock.isSettable || clock.isAlarm;
  }

  createTimer(clock: ClockInfo, owner: TimerOwner): BackendTimer {
    const id = this.native.ktimer_create(this.id, clock.code, 0);
    if (id >= 0) return this.#adopt(id, clock, owner);
    const error = statusError(id, `create timer on the ${clock.label} clock`);
    // The reader has failed, and the event loop has yet to hear of it.
    if (error.syscall === "read") this.#fail(error);
    throw error;
  }

  createDirectTimer(clock: ClockInfo, owner: TimerOwner): BackendTimer | null {
    const id = this.native.ktimer_create(this.id, clock.code, 1);
    return id < 0 ? null : this.#adopt(id, clock, owner);
  }

  createItimer(kind: ItimerKind, owner: TimerOwner): BackendTimer {
    const action = `create "${kind}" itimer`;
    const code = ITIMER_KINDS.indexOf(kind);
    if (check(this.native.ktimer_prepare_itimer(code), action) === 1) {
      installDenoHandler(ITIMER_SIGNALS[kind]);
    }
    const id = check(this.native.ktimer_create_itimer(this.id, code), action);
    return this.#adopt(id, ITIMER_CLOCKS[kind], owner);
  }

  #adopt(id: number, clock: ClockInfo, owner: TimerOwner): BackendTimer {
    this.#owners.set(id, owner);
    const Kind = watchesTask(clock) ? WatchingTimer : KernelTimer;
    return new Kind(this, id, clock);
  }

  forget(timer: number): void {
    this.#owners.delete(timer);
  }

  collect(): void {
    const count = this.native.ktimer_drain(this.id, this.#woken, BATCH);
    if (count < 0) return this.#fail(statusError(count, "wait for timer"));
    for (let index = 0; index < count; index++) {
      this.#owners.get(this.#woken[index] ?? 0)?.wake();
    }
    if (this.#watchesSteps) this.#collectSteps();
  }

  #collectSteps(): void {
    const out = new BigInt64Array(2);
    while (this.native.ktimer_take_step(this.id, out, out.length) > 0) {
      this.#driver.stepped(out[0] ?? 0n, out[1] ?? 0n);
    }
  }

  keepAlive(wanted: boolean): void {
    if (this.#hasFailed) return;
    if (wanted) this.#doorbell.ref();
    else this.#doorbell.unref();
  }

  #now(clock: ClockInfo): bigint {
    return checkWide(this.native.ktimer_now(clock.code), "read clock");
  }

  block(clock: ClockInfo, deadline: bigint | null, limit: bigint | null): void {
    let end = deadline;
    if (end !== null && clock !== MONOTONIC) {
      if (limit === null && !clock.countsCpu) return this.#sleep(clock, end);
      // The two clocks may drift apart, so go by the monotonic one in naps.
      end = this.#napTowards(clock, end) + this.#now(MONOTONIC);
    }
    const isLimited = end === null || (limit !== null && limit < end);
    this.#sleep(MONOTONIC, (isLimited ? limit : end) ?? 0n);
  }

  #napTowards(clock: ClockInfo, deadline: bigint): bigint {
    const reading = this.native.ktimer_now(clock.code);
    // The caller's next reading explains a failure, such as a task's end.
    const left = reading < 0n ? 0n : deadline - reading;
    if (!clock.countsCpu) return clamp(left, 0n, LONGEST_NAP);
    const soonest = left / BigInt(navigator.hardwareConcurrency);
    return clamp(soonest, SHORTEST_NAP, LONGEST_NAP);
  }

  #sleep(clock: ClockInfo, deadline: bigint): void {
    const due = inKernelRange(deadline);
    check(this.native.ktimer_block(clock.code, due), "wait for timer");
  }

  spin(until: bigint, yields: boolean): bigint {
    const end = inKernelRange(until);
    const reading = this.native.ktimer_spin(this.id, end, yields ? 1 : 0);
    return reading < 0n ? this.#now(MONOTONIC) : reading;
  }

  nudge(at: bigint | null): boolean {
    return this.native.ktimer_nudge(this.id, at ?? 0n) === 0;
  }

  queueTime(): bigint {
    return inKernelRange(this.native.ktimer_queue_time());
  }

  cpuTime(): bigint {
    return this.#now(THREAD_CPU);
  }

  mark(clock: ClockInfo, deadline: bigint, wanted: boolean): void {
    const due = inKernelRange(deadline);
    this.native.ktimer_mark(this.id, clock.code, due, wanted ? 1 : 0);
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

  tune(request: TuningRequest | null): boolean {
    if (request === null) {
      this.native.ktimer_untune(this.id);
      return false;
    }
    const { priority = 0, cpus = [] } = request;
    const wanted = new Uint8Array(Math.max(0, ...cpus) + 1);
    for (const cpu of cpus) wanted[cpu] = 1;
    const status = this.native.ktimer_tune(
      this.id,
      priority,
      wanted,
      wanted.length,
    );
    return check(status, "tune thread") === 1;
  }

  #fail(error: TimerError): void {
    if (this.#hasFailed) return;
    this.#hasFailed = true;
    this.#driver.fail(error);
    this.native.ktimer_close(this.id, 1);
    this.#doorbell.destroy();
  }
}

/** See native/src/timers/itimer_signal.rs: Deno's handler must go in before ours. */
function installDenoHandler(signal: Deno.Signal): void {
  const listener = () => {};
  Deno.addSignalListener(signal, listener);
  if (Deno.pid !== 1) return Deno.removeSignalListener(signal, listener);
  // PID 1 ignores a signal that it does not handle. Deno now handles these, and
  // with no listener it would crash when it could not kill the process.
  for (const other of ["SIGHUP", "SIGINT", "SIGTERM"] as const) {
    Deno.addSignalListener(other, listener);
  }
}

function brokenDoorbell(cause: unknown): TimerError {
  return new TimerError(
    "Cannot wait for timer: Deno cannot watch ktimer's pipe, most likely because other code closed it; create a new timer",
    { code: "EIO", cause },
  );
}
