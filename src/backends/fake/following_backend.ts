// Time from the global `Date.now`, and waits on the global `setTimeout`, both looked
// up at each use. Each deadline has a timeout of its own, so that a library of fake
// timers treats it as it would any other.

import { TimerError } from "../../errors/timer_error.ts";
import { type ClockInfo, MONOTONIC } from "../../time/clock_table.ts";
import { ceiling, isNever, MILLISECOND, scale } from "../../time/nanos.ts";
import type { AlarmOwner } from "../backend.ts";
import { LONGEST_TIMEOUT, queueImmediates } from "../event_loop.ts";
import { SoftAlarm, SoftBackend, UPTIME_AT_START } from "../soft_backend.ts";

export class FollowingBackend extends SoftBackend {
  #uptime = UPTIME_AT_START;
  #lastWall: bigint | undefined;
  readonly #cancellers = new Set<() => void>();
  #isStopped = false;

  /** The clocks that cannot be set follow `Date.now` forward, and never back. */
  now(clock: ClockInfo): bigint {
    const wall = ceiling(scale(Date.now(), MILLISECOND));
    const change = wall - (this.#lastWall ?? wall);
    this.#lastWall = wall;
    if (change > 0n) this.#uptime += change;
    if (change < 0n) {
      queueImmediates(() => this.driver?.stepped(change, wall), 1).ref();
    }
    return clock.isSettable ? wall : this.#uptime;
  }

  override resolution(): bigint {
    return MILLISECOND;
  }

  protected newAlarm(clock: ClockInfo, owner: AlarmOwner): SoftAlarm {
    return new FollowingAlarm(this, clock, owner);
  }

  block(): void {
    throw new TimerError(
      "Cannot wait for timer: it would block for ever, because fake timers do not move while the thread is blocked; " +
        "use wait() or poll(), or a FakeClock",
      { code: "EDEADLK" },
    );
  }

  /** Returns a function that cancels it. */
  wakeAfter(delay: bigint, owner: AlarmOwner): () => void {
    if (this.#isStopped || isNever(delay)) return () => {};
    const fire = () => {
      if (!cancel()) return;
      owner.wake();
      this.driver?.serveNow();
    };
    const milliseconds = Number(ceiling([delay, MILLISECOND]));
    // The pair that is installed now, which may be gone by the time of the cancel.
    const { setTimeout, clearTimeout } = globalThis;
    const handle = setTimeout(
      fire,
      Math.min(Math.max(0, milliseconds), LONGEST_TIMEOUT),
    );
    const cancel = (): boolean => {
      if (!this.#cancellers.delete(cancel)) return false;
      if (globalThis.clearTimeout === clearTimeout) clearTimeout(handle);
      return true;
    };
    this.#cancellers.add(cancel);
    // What is already due arrives by itself, as it would from the kernel.
    if (delay <= 0n) queueImmediates(fire, 1).ref();
    return cancel;
  }

  /** No alarm fires from now on. */
  stop(): void {
    this.#isStopped = true;
    for (const cancel of this.#cancellers) cancel();
  }
}

class FollowingAlarm extends SoftAlarm<FollowingBackend> {
  #cancel: (() => void) | undefined;

  arm(deadline: bigint, steady: boolean): void {
    this.disarm();
    const now = this.backend.now(steady ? MONOTONIC : this.clock);
    this.#cancel = this.backend.wakeAfter(deadline - now, this.owner);
  }

  disarm(): void {
    this.#cancel?.();
  }
}
