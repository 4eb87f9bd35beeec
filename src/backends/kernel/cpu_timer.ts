// Kernel timers and itimers on CPU clocks.

import type { ClockInfo } from "../../time/clock_table.ts";
import { KernelTimer, type TimerHost } from "./kernel_timer.ts";
import { check } from "./status.ts";

export class CpuTimer extends KernelTimer {
  #isAwaited = false;

  override setAwaited(isAwaited: boolean): void {
    if (isAwaited === this.#isAwaited) return;
    const { host, id } = this;
    const status = host.native.ktimer_patrol(host.id, id, isAwaited ? 1 : 0);
    check(status, "wait for timer");
    this.#isAwaited = isAwaited;
  }
}

const observation = new BigInt64Array(2);

/** On the clock of another task, which keeps its last reading once that ends. */
export class WatchingTimer extends CpuTimer {
  declare readonly task: string;

  constructor(host: TimerHost, id: number, clock: ClockInfo) {
    super(host, id, clock);
    this.task = `task ${host.native.ktimer_task(host.id, id)}`;
  }

  override now(): bigint {
    const { host, id } = this;
    const status = host.native.ktimer_observe(host.id, id, observation, 2);
    check(status, "read clock");
    const [reading = 0n, ended] = observation;
    this.ended ||= ended === 1n;
    return reading;
  }
}
