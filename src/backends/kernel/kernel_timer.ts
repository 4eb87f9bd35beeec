// One kernel timer or itimer.

import { type ClockInfo, MONOTONIC } from "../../time/clock_table.ts";
import { MAX_NANOS } from "../../time/nanos.ts";
import type { BackendTimer, Lead } from "../backend.ts";
import { check, checkWide, statusError } from "./status.ts";
import type { Native } from "./symbols.ts";

export interface TimerHost {
  readonly native: Native;
  readonly id: number;
  forget(timer: number): void;
}

export function inKernelRange(nanos: bigint): bigint {
  return nanos < 0n ? 0n : nanos > MAX_NANOS ? MAX_NANOS : nanos;
}

export class KernelTimer implements BackendTimer {
  ended = false;
  protected readonly host: TimerHost;
  protected readonly id: number;
  readonly #clock: ClockInfo;

  constructor(host: TimerHost, id: number, clock: ClockInfo) {
    this.host = host;
    this.id = id;
    this.#clock = clock;
  }

  now(): bigint {
    const reading = this.host.native.ktimer_now(this.#clock.code);
    return checkWide(reading, "read clock");
  }

  arm(deadline: bigint, onMonotonic: boolean, period: bigint): void {
    const { host, id } = this;
    const status = host.native.ktimer_arm(
      host.id,
      id,
      inKernelRange(deadline),
      onMonotonic && this.#clock !== MONOTONIC ? 1 : 0,
      inKernelRange(period),
    );
    check(status, "set timer");
  }

  wakeBy(clock: ClockInfo, target: bigint, lead: Lead): boolean {
    const { host, id } = this;
    const time = target >= 0n && target <= MAX_NANOS
      ? target
      : inKernelRange(target);
    const status = host.native.ktimer_wake_by(
      host.id,
      id,
      clock.code,
      time,
      lead,
    );
    if (status < 0) throw statusError(status, "set timer");
    return status === 1;
  }

  disarm(): void {
    const { host, id } = this;
    check(host.native.ktimer_disarm(host.id, id), "disarm timer");
  }

  close(): void {
    const { host, id } = this;
    host.forget(id);
    host.native.ktimer_delete(host.id, id);
  }
}

const observation = new BigInt64Array(2);

/** On the clock of another task, which keeps its last reading once that ends. */
export class WatchingTimer extends KernelTimer {
  #latest = 0n;

  override now(): bigint {
    if (this.ended) return this.#latest;
    const { host, id } = this;
    const status = host.native.ktimer_observe(host.id, id, observation, 2);
    check(status, "read clock");
    const [reading = 0n, ended] = observation;
    this.ended = ended === 1n;
    if (reading > this.#latest) this.#latest = reading;
    return this.#latest;
  }
}
