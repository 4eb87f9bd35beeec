// One of Deno's own timeouts, beside the alarm, while the thread is saturated.
//
// Deno.serve runs its handlers between turns of the event loop, where immediates
// that stand by do not see them, and the doorbell waits its turn behind a whole
// round of requests. A timeout is checked on every turn. It cannot be cancelled
// without a wake-up of its own, so it is used only after rings have come late on
// a busy thread. Times are monotonic nanoseconds.

import type { Connection } from "../backends/backend.ts";
import {
  SANITIZER_SEES_TIMEOUTS,
  startTimeout,
  type Timeout,
} from "../backends/event_loop.ts";

const LATE_TRIP = 400_000;
const BUSY_SHARE = 0.25;
/** How many timeouts one late ring pays for. */
const CREDIT = 64;
const MILLISECOND = 1_000_000;
const SAME_TIME = 100_000;

export class Backstop {
  readonly #connection: Connection;
  readonly #ring: () => void;
  #credit = 0;
  #lastLate = { at: -Infinity, cpu: 0 };
  #timeout: Timeout | null = null;
  #target = 0;

  constructor(connection: Connection, ring: () => void) {
    this.#connection = connection;
    this.#ring = ring;
  }

  noteTrip(trip: number, now: number): void {
    if (trip < LATE_TRIP || SANITIZER_SEES_TIMEOUTS) return;
    const last = this.#lastLate;
    const cpu = Number(this.#connection.cpuTime());
    if (cpu - last.cpu > BUSY_SHARE * (now - last.at)) this.#credit = CREDIT;
    this.#lastLate = { at: now, cpu };
  }

  /** The thread has to be running again after `sleep`. */
  cover(now: number, sleep: number): void {
    if (this.#credit === 0 || sleep === Infinity) return;
    const target = now + sleep;
    const isSame = Math.abs(target - this.#target) < SAME_TIME;
    if (this.#timeout !== null) {
      if (isSame || target > this.#target) return;
      this.#timeout.close();
    } else if (isSame && sleep < MILLISECOND) {
      // Timeouts take whole milliseconds, so look on every turn for the rest.
      return this.#ring();
    }
    this.#credit--;
    this.#target = target;
    this.#timeout = startTimeout(() => {
      this.#timeout = null;
      this.#ring();
    }, Math.floor(sleep / MILLISECOND));
  }
}
