import {
  substituteBackend,
  withdrawBackend,
} from "../backends/active_backend.ts";
import { readOptions } from "../arguments/checks.ts";
import { REALTIME } from "../time/clock_table.ts";
import { checkRange, type Duration } from "../time/duration.ts";
import { TimerError } from "../errors/timer_error.ts";
import { type Instant, readInstant } from "../time/instant.ts";
import { eventLoopTurn } from "../backends/event_loop.ts";
import { FakeBackend } from "../backends/fake/fake_backend.ts";
import { greatest } from "../time/nanos.ts";
import { readLength } from "./times.ts";

/**
 * Options for {@linkcode FakeClock}.
 *
 * @example
 * ```ts
 * import { now } from "@ktimer/ktimer";
 * import { FakeClock, type FakeClockOptions } from "@ktimer/ktimer/testing";
 * import assert from "node:assert/strict";
 *
 * const options: FakeClockOptions = { wallTime: new Date(5000) };
 * using _clock = new FakeClock(options);
 * assert.equal(now("realtime"), 5_000_000_000n);
 * ```
 */
export interface FakeClockOptions {
  /** What the wall clock shows at the start. The default is the real time. */
  wallTime?: Instant;
}

/**
 * Stands in for the kernel until it is disposed, so that code built on ktimer
 * can be tested instantly, with no permission and on any OS.
 *
 * It serves `now()` and the timers created meanwhile. All clocks, CPU clocks
 * included, move together, and only when told to or during a `waitSync()`. CPU
 * clocks start at 1 ns, and the monotonic clock at an hour. It
 * leaves `Date`, `performance` and `setTimeout` alone; for code that uses those
 * too, see {@linkcode followFakeTimers}.
 *
 * @example
 * ```ts
 * import { sleep } from "@ktimer/ktimer";
 * import { FakeClock } from "@ktimer/ktimer/testing";
 * import assert from "node:assert/strict";
 *
 * using clock = new FakeClock();
 * let awake = false;
 * sleep({ days: 30 }).then(() => awake = true);
 * await clock.advance({ days: 29 });
 * assert.equal(awake, false);
 * await clock.advance({ days: 1 });
 * assert.equal(awake, true);
 * ```
 */
export class FakeClock implements Disposable {
  readonly #backend: FakeBackend;
  #state: "idle" | "moving" | "disposed" = "idle";

  /** Takes over at once. A second one is `EBUSY` until this one is disposed. */
  constructor(options?: FakeClockOptions) {
    const action = "create FakeClock";
    const { wallTime = Date.now() } = readOptions(
      options,
      ["wallTime"],
      action,
    );
    this.#backend = new FakeBackend(readWallTime(wallTime, action, "wallTime"));
    substituteBackend(this.#backend, action);
  }

  /** How many of its timers are open, which shows whether any have leaked. */
  get openTimers(): number {
    return this.#backend.openTimers;
  }

  /**
   * Lets time pass. It stops at each deadline on the way for the program to
   * react, so a loop that keeps up sees every tick, on time.
   */
  async advance(duration: Duration): Promise<void> {
    const nanos = this.#read(duration, "advance FakeClock");
    await this.#move(() => this.#backend.uptime + nanos);
  }

  /** Advances to the next expiration. Returns `false` if none is coming. */
  async next(): Promise<boolean> {
    let found = false;
    await this.#move(() => {
      const due = this.#backend.nextDeadline;
      found = due !== undefined;
      return due ?? this.#backend.uptime;
    });
    return found;
  }

  /** Lets time pass as if the program were busy, which gives overruns. */
  async stall(duration: Duration): Promise<void> {
    const nanos = this.#read(duration, "stall FakeClock");
    await this.#move(() => this.#backend.uptime += nanos);
  }

  /**
   * Steps the wall clock, forward or back, while no time passes. Absolute
   * `"realtime"` timers follow the step, and relative ones do not. An expiration
   * that has happened stays pending.
   */
  async setWallTime(instant: Instant): Promise<void> {
    const wallTime = readWallTime(instant, "step FakeClock", "instant");
    await this.#move(async () => {
      this.#backend.setWallTime(wallTime);
      await eventLoopTurn();
      return this.#backend.uptime;
    });
  }

  #read(duration: Duration, action: string): bigint {
    return readLength(duration, this.#backend, { action, name: "duration" });
  }

  /** `begin` runs once the program has settled, and gives the uptime to reach. */
  async #move(begin: () => bigint | Promise<bigint>): Promise<void> {
    if (this.#state !== "idle") {
      const [code, problem] = this.#state === "moving"
        ? ["EBUSY", "it is already moving; await the earlier call first"]
        : ["EINVAL", "it has been disposed; create a new one"];
      throw new TimerError(`Cannot move FakeClock: ${problem}`, { code });
    }
    const backend = this.#backend;
    this.#state = "moving";
    try {
      backend.breakChain();
      await eventLoopTurn();
      await this.#runTo(backend.uptime);
      await this.#runTo(await begin());
    } finally {
      if (this.#state === "moving") this.#state = "idle";
    }
  }

  async #runTo(end: bigint): Promise<void> {
    const backend = this.#backend;
    // A waitSync() in the program may carry the time past the end.
    const limit = () => greatest(end, backend.uptime);
    while (backend.wakeEarliest(limit())) await eventLoopTurn();
    backend.uptime = limit();
  }

  /** Gives the kernel back. Timers that are still open never expire. */
  [Symbol.dispose](): void {
    if (this.#state === "disposed") return;
    this.#state = "disposed";
    this.#backend.stop();
    withdrawBackend(this.#backend);
  }
}

function readWallTime(value: unknown, action: string, name: string): bigint {
  const nanos = readInstant(value, REALTIME, action, name);
  return checkRange(nanos, value, action, name);
}
