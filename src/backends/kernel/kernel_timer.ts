// One kernel timer or itimer.

import type { ClockInfo } from "../../time/clock_table.ts";
import { MAX_NANOS } from "../../time/nanos.ts";
import type { BackendTimer, Lead, Plan } from "../backend.ts";
import { check, checkWide } from "./status.ts";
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
  readonly task: string | null = null;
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

  arm(clock: ClockInfo, deadline: bigint, period: bigint): void {
    const { host, id } = this;
    const isOnOtherClock = clock.code !== this.#clock.code;
    const status = host.native.ktimer_arm(
      host.id,
      id,
      inKernelRange(deadline),
      isOnOtherClock ? 1 : 0,
      inKernelRange(period),
    );
    check(status, "set timer");
  }

  wakeBy(clock: ClockInfo, target: bigint, lead: Lead): Plan {
    const { host: { native, id: host }, id } = this;
    const time = inKernelRange(target);
    const status = native.ktimer_wake_by(host, id, clock.code, time, lead);
    return check(status, "set timer") === 1 ? "stay-awake" : "armed";
  }

  setAwaited(_isAwaited: boolean): void {}

  acknowledge(): void {}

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
