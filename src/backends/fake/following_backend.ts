// Time from the global `Date.now`, and waits on the global `setTimeout`, both looked
// up at each use. Each deadline has a timeout of its own, so that a library of fake
// timers treats it as it would any other.

import { TimerError } from "../../errors/timer_error.ts";
import { type ClockInfo, MONOTONIC } from "../../time/clock_table.ts";
import { ceiling, isNever, MILLISECOND, scale } from "../../time/nanos.ts";
import type { TimerOwner } from "../backend.ts";
import { LONGEST_TIMEOUT, queueImmediates } from "../event_loop.ts";
import { SoftBackend, SoftTimer, UPTIME_AT_START } from "../soft_backend.ts";

/**
 * The deadlines of one millisecond. Their timeouts are pooled, since each serves
 * whichever deadline the core puts first.
 */
interface Moment {
  readonly owners: Set<TimerOwner>;
  /** Functions that clear the timeouts still to fire. */
  readonly timeouts: (() => void)[];
}

export class FollowingBackend extends SoftBackend {
  #uptime = UPTIME_AT_START;
  #lastWall: bigint | undefined;
  /** By uptime. */
  readonly #moments = new Map<bigint, Moment>();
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

  protected newTimer(clock: ClockInfo, owner: TimerOwner): SoftTimer {
    return new FollowingTimer(this, clock, owner);
  }

  block(): void {
    throw new TimerError(
      "Cannot wait for timer: it would block for ever, because fake timers do not move while the thread is blocked; " +
        "use wait() or poll(), or a FakeClock",
      { code: "EDEADLK" },
    );
  }

  /** Returns a function that cancels it. */
  wakeAfter(delay: bigint, owner: TimerOwner): () => void {
    if (this.#isStopped || isNever(delay)) return () => {};
    const milliseconds = Math.min(
      Math.max(0, Number(ceiling([delay, MILLISECOND]))),
      LONGEST_TIMEOUT,
    );
    const time = this.#uptime + BigInt(milliseconds) * MILLISECOND;
    const moment: Moment = this.#moments.get(time) ??
      { owners: new Set(), timeouts: [] };
    const { owners, timeouts } = moment;
    const fire = () => {
      if (this.#isStopped) return;
      owners.values().next().value?.wake();
      this.driver?.serveNow();
    };
    // Once the fake has been taken away, the handle would mean some other timeout.
    const { setTimeout, clearTimeout } = globalThis;
    const clear = () =>
      globalThis.clearTimeout === clearTimeout && clearTimeout(handle);
    const handle = setTimeout(() => {
      if (timeouts.includes(clear)) timeouts.splice(timeouts.indexOf(clear), 1);
      fire();
    }, milliseconds);
    this.#moments.set(time, moment);
    owners.add(owner);
    timeouts.push(clear);
    // What is already due arrives by itself, as it would from the kernel.
    if (delay <= 0n) queueImmediates(fire, 1).ref();
    return () => {
      owners.delete(owner);
      if (timeouts.length > owners.size) timeouts.pop()?.();
      if (owners.size === 0) this.#moments.delete(time);
    };
  }

  /** No alarm fires from now on. */
  stop(): void {
    this.#isStopped = true;
    for (const { timeouts } of this.#moments.values()) {
      for (const clear of timeouts.splice(0)) clear();
    }
  }
}

class FollowingTimer extends SoftTimer<FollowingBackend> {
  #cancel: (() => void) | undefined;

  arm(deadline: bigint, onMonotonic: boolean): void {
    this.disarm();
    const now = this.backend.now(onMonotonic ? MONOTONIC : this.clock);
    this.#cancel = this.backend.wakeAfter(deadline - now, this.owner);
  }

  disarm(): void {
    this.#cancel?.();
    this.#cancel = undefined;
  }
}
