// One kernel timer or itimer.

import type { Alarm, AlarmOwner } from "../backend.ts";
import { type ClockInfo, MONOTONIC } from "../../time/clock_table.ts";
import { clamp, MAX_NANOS, MILLISECOND } from "../../time/nanos.ts";
import type { Port } from "./port.ts";
import { check, checkWide } from "./status.ts";

/** How often a blocked thread looks at a clock that it cannot sleep on. */
const SHORTEST_SLICE = MILLISECOND;
const LONGEST_SLICE = 50n * MILLISECOND;

export class KernelAlarm implements Alarm {
  ended = false;
  protected readonly port: Port;
  protected readonly id: number;
  readonly #clock: ClockInfo;
  #holding = false;

  constructor(port: Port, id: number, clock: ClockInfo, owner: AlarmOwner) {
    this.port = port;
    this.id = id;
    this.#clock = clock;
    port.owners.add(id, owner);
  }

  now(): bigint {
    return this.#read(this.#clock);
  }

  #read(clock: ClockInfo): bigint {
    return checkWide(this.port.native.ktimer_now(clock.code), "read clock");
  }

  arm(deadline: bigint, steady: boolean): void {
    const { port, id } = this;
    const due = clamp(deadline, 0n, MAX_NANOS);
    check(
      port.native.ktimer_arm(port.id, id, due, steady ? 1 : 0),
      "set timer",
    );
    port.stopSpinning(id);
  }

  spin(delay: bigint): void {
    this.port.startSpinning(this.id, delay);
  }

  disarm(): void {
    const { port, id } = this;
    check(port.native.ktimer_disarm(port.id, id), "disarm timer");
    port.stopSpinning(id);
  }

  block(
    deadline: bigint | null,
    steady: boolean,
    margin: bigint,
    limit: bigint | null,
  ): void {
    const clock = steady ? MONOTONIC : this.#clock;
    const end = limit ?? MAX_NANOS;
    if (deadline === null) return this.#sleep(MONOTONIC, end, 0n);
    if (clock === MONOTONIC) {
      if (deadline <= end) return this.#sleep(clock, deadline, margin);
      return this.#sleep(clock, end, 0n);
    }
    if (limit === null && !clock.countsCpu) {
      return this.#sleep(clock, deadline, margin);
    }
    // The two clocks may drift apart, so go by the monotonic one in slices.
    const left = deadline - this.now();
    const now = this.#read(MONOTONIC);
    if (left <= 0n) return;
    const slice = clock.countsCpu
      ? clamp(
        left / BigInt(navigator.hardwareConcurrency),
        SHORTEST_SLICE,
        LONGEST_SLICE,
      )
      : clamp(left, 0n, LONGEST_SLICE + margin);
    if (now + slice > end) return this.#sleep(MONOTONIC, end, 0n);
    if (slice === left) return this.#sleep(MONOTONIC, now + slice, margin);
    this.#sleep(MONOTONIC, now + slice - margin, 0n);
  }

  #sleep(clock: ClockInfo, deadline: bigint, margin: bigint): void {
    const due = clamp(deadline, 0n, MAX_NANOS);
    const status = this.port.native.ktimer_block(clock.code, due, margin);
    check(status, "wait for timer");
  }

  keepAlive(wanted: boolean): void {
    if (wanted === this.#holding) return;
    this.#holding = wanted;
    this.port.hold(wanted ? 1 : -1);
  }

  close(): void {
    const { port, id } = this;
    this.keepAlive(false);
    port.stopSpinning(id);
    port.owners.delete(id);
    port.native.ktimer_delete(port.id, id);
  }
}

const observation = new BigInt64Array(2);

/** On the clock of another task, which keeps its last reading once that ends. */
export class WatchingAlarm extends KernelAlarm {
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
