// Time from the global `Date.now`, and waits on the global `setTimeout`, both looked
// up at each use. Each deadline has a timeout of its own, and comes only when that
// fires, so a library of fake timers treats it as it would any other.

import { TimerError } from "../../errors/timer_error.ts";
import { type ClockInfo, REALTIME } from "../../time/clock_table.ts";
import {
  ceiling,
  clamp,
  isNever,
  MILLISECOND,
  scale,
} from "../../time/nanos.ts";
import type { TimerOwner } from "../backend.ts";
import { LONGEST_TIMEOUT, queueTask } from "../event_loop.ts";
import {
  CPU_OFFSET,
  SoftBackend,
  SoftTimer,
  UPTIME_AT_START,
} from "../soft_backend.ts";
import { TimeoutPool } from "./timeout_pool.ts";

/** What Sinon, and so vitest and Jest, attach to their `setTimeout`. */
interface SinonClock {
  setSystemTime(...args: unknown[]): unknown;
}

const readWall = () => ceiling(scale(Date.now(), MILLISECOND));

export class FollowingBackend extends SoftBackend {
  readonly timeKind = "followed";
  #uptime = UPTIME_AT_START;
  /** The library's own timeouts count from this, which unlike uptime can go back. */
  #libraryTime = 0n;
  /** How much of the library's time uptime has counted already. See `#noteReplay`. */
  #countedAhead = 0n;
  #lastWall: bigint | undefined;
  readonly #pool = new TimeoutPool<FollowingTimer>((all, isHurried) => {
    if (!isHurried) this.#noteReplay();
    this.#fire(all);
  });
  readonly #onWallClock = new Set<FollowingTimer>();
  /** The timers that are being served, innermost last, since a callback may tick. */
  readonly #serving: FollowingTimer[] = [];
  /** Those among them that are due again. */
  readonly #dueAgain = new Set<FollowingTimer>();
  #unhook: (() => void) | undefined;
  #isStopped = false;

  /** The clocks that cannot be set follow `Date.now` forward, and never back. */
  now(clock: ClockInfo): bigint {
    this.#unhook ??= this.#hookDateSetter();
    const change = this.#readDate();
    this.#libraryTime += change;
    if (change < 0n) this.#reportStep(change);
    else {
      const counted = clamp(change, 0n, this.#countedAhead);
      this.#countedAhead -= counted;
      this.#uptime += change - counted;
    }
    if (clock.isSettable) return this.#lastWall ?? 0n;
    return clock.countsCpu ? this.#uptime + CPU_OFFSET : this.#uptime;
  }

  /**
   * After `setTime()` has skipped some timeouts, `mock.timers` puts the date back to
   * fire each of them. That is no step, and the time must not count a second time.
   */
  #noteReplay(): void {
    if (readWall() >= (this.#lastWall ?? 0n)) return;
    const change = this.#readDate();
    this.#libraryTime += change;
    this.#countedAhead -= change;
  }

  /** Returns how far it has moved since the last call. */
  #readDate(): bigint {
    const wall = readWall();
    const change = wall - (this.#lastWall ?? wall);
    this.#lastWall = wall;
    return change;
  }

  #reportStep(step: bigint): void {
    const wall = this.#lastWall ?? 0n;
    queueTask(() => this.listener?.stepped(step, wall));
  }

  /**
   * Sinon sets the date without moving its timeouts, and `Date.now` alone cannot
   * tell that from time passing. In the other libraries the two are one number.
   */
  #hookDateSetter(): (() => void) | undefined {
    const sinon: SinonClock | undefined = Reflect.get(setTimeout, "clock");
    const original = sinon?.setSystemTime;
    if (!sinon || typeof original !== "function" || this.#isStopped) {
      return undefined;
    }
    const hook = sinon.setSystemTime = (...args) => {
      if (this.#isStopped) return original.apply(sinon, args);
      this.now(REALTIME);
      const result = original.apply(sinon, args);
      const step = this.#readDate();
      if (step === 0n) return result;
      this.#reportStep(step);
      for (const timer of [...this.#onWallClock]) timer.followStep(step);
      return result;
    };
    return () => {
      if (sinon.setSystemTime === hook) sinon.setSystemTime = original;
    };
  }

  override resolution(): bigint {
    return MILLISECOND;
  }

  protected newTimer(clock: ClockInfo, owner: TimerOwner): SoftTimer {
    return new FollowingTimer(this, clock, owner);
  }

  block(): never {
    throw new TimerError(
      "Cannot wait for timer: it would block for ever, because fake timers do not move while the thread is blocked; " +
        "use wait() or poll(), or a FakeClock",
      { code: "EDEADLK" },
    );
  }

  schedule(timer: FollowingTimer, delay: bigint, followsWall: boolean): void {
    if (this.#isStopped || isNever(delay)) return;
    if (followsWall) this.#onWallClock.add(timer);
    if (delay <= 0n && this.#serving.includes(timer)) {
      this.#dueAgain.add(timer);
      return;
    }
    if (delay > 0n && !followsWall) delay += this.#countedAhead;
    const whole = Number(ceiling([delay, MILLISECOND]));
    const milliseconds = Math.min(Math.max(0, whole), LONGEST_TIMEOUT);
    const time = this.#libraryTime + BigInt(milliseconds) * MILLISECOND;
    this.#pool.add(timer, time, milliseconds);
    // What is already due arrives by itself, as it would from the kernel.
    if (delay <= 0n) queueTask(() => this.#pool.hurry(timer, time));
  }

  unschedule(timer: FollowingTimer): void {
    this.#pool.remove(timer);
    this.#onWallClock.delete(timer);
    this.#dueAgain.delete(timer);
  }

  /** The driver has chosen this one, of those that were woken. */
  noteServed(timer: FollowingTimer): void {
    if (this.#isChoosing) this.#serving.push(timer);
    this.#isChoosing = false;
  }

  #isChoosing = false;

  /** One timeout pays for one timer, and for all the ticks that it has fallen behind. */
  #fire(candidates: FollowingTimer[]): void {
    const depth = this.#serving.length;
    while (!this.#isStopped) {
      for (const timer of candidates) {
        // A callback that ticks the fake clock must not be called inside itself.
        if (this.#serving.includes(timer)) this.#dueAgain.add(timer);
        else timer.owner.wake();
      }
      this.#isChoosing = true;
      this.listener?.deliverNow();
      this.#isChoosing = false;
      const [served] = this.#serving.splice(depth);
      if (served === undefined || !this.#dueAgain.delete(served)) return;
      candidates = [served];
    }
  }

  /** No timer fires from now on. */
  stop(): void {
    this.#isStopped = true;
    this.#unhook?.();
    this.#pool.clear();
  }
}

class FollowingTimer extends SoftTimer<FollowingBackend> {
  #deadline = 0n;

  arm(clock: ClockInfo, deadline: bigint): void {
    this.disarm();
    this.#deadline = deadline;
    const delay = deadline - this.backend.now(clock);
    this.backend.schedule(this, delay, clock.isSettable);
  }

  /** Moves its timeout, unless the deadline had come before the date was set. */
  followStep(step: bigint): void {
    const deadline = this.#deadline;
    if (deadline > this.now() - step) this.arm(this.clock, deadline);
  }

  override acknowledge(): void {
    this.backend.noteServed(this);
    this.disarm();
  }

  disarm(): void {
    this.backend.unschedule(this);
  }
}
