// One kernel timer or itimer.

import { type ClockInfo, MONOTONIC } from "../../time/clock_table.ts";
import { clamp, MAX_NANOS } from "../../time/nanos.ts";
import type { BackendTimer } from "../backend.ts";
import { check, checkWide } from "./status.ts";
import type { Native } from "./symbols.ts";

export interface TimerHost {
  readonly native: Native;
  readonly id: number;
  forget(timer: number): void;
}

export function inKernelRange(nanos: bigint): bigint {
  return clamp(nanos, 0n, MAX_NANOS);
}

export class KernelTimer implements BackendTimer {
  ended = false;
  protected readonly port: TimerHost;
  protected readonly id: number;
  readonly #clock: ClockInfo;

  constructor(port: TimerHost, id: number, clock: ClockInfo) {
    this.port = port;
    this.id = id;
    this.#clock = clock;
  }

  now(): bigint {
    const reading = this.port.native.ktimer_now(this.#clock.code);
    return checkWide(reading, "read clock");
  }

  arm(deadline: bigint, onMonotonic: boolean, period: bigint): void {
    const { port, id } = this;
    const status = port.native.ktimer_arm(
      port.id,
      id,
      inKernelRange(deadline),
      onMonotonic && this.#clock !== MONOTONIC ? 1 : 0,
      inKernelRange(period),
    );
    check(status, "set timer");
  }

  /** It has fired or soon will, and one that repeats must go on. */
  acknowledge(): void {}

  disarm(): void {
    const { port, id } = this;
    check(port.native.ktimer_disarm(port.id, id), "disarm timer");
  }

  close(): void {
    const { port, id } = this;
    port.forget(id);
    port.native.ktimer_delete(port.id, id);
  }
}

const observation = new BigInt64Array(2);

/** On the clock of another task, which keeps its last reading once that ends. */
export class WatchingTimer extends KernelTimer {
  #latest = 0n;

  override now(): bigint {
    if (this.ended) return this.#latest;
    const { port, id } = this;
    const status = port.native.ktimer_observe(port.id, id, observation, 2);
    check(status, "read clock");
    const [reading = 0n, ended] = observation;
    this.ended = ended === 1n;
    if (reading > this.#latest) this.#latest = reading;
    return this.#latest;
  }
}
