// One thread's deadline queue, on one backend.
//
// Ground rules:
// - The clock decides, and an alarm is a hint. An entry is served only when a
//   reading has reached its deadline, and a wake-up that is too soon is harmless.
// - A step serves one entry, with no other code pending. Whatever the program does
//   about that entry is done before the next is looked at, so nothing is stale.
// - What is due is served by deadline, and ties by creation. ClockQueue has the one
//   exception, for loops that are far behind.
// - Shared alarms are armed by the step that finds nothing due, so a run of changes
//   costs one system call, and that comes after the program has reacted.

import type {
  Backend,
  Connection,
  TuningRequest,
  WakeListener,
} from "../backends/backend.ts";
import { type ClockInfo, MONOTONIC } from "../time/clock_table.ts";
import { Backstop } from "./backstop.ts";
import type { Entry } from "./entry.ts";
import type { ClockQueue } from "./clock_queue.ts";
import { Lead, LONGEST_SPIN } from "./lead.ts";
import { Nudges } from "./nudges.ts";
import { Rests } from "./rests.ts";
import { OwnTimerQueue } from "./own_timer_queue.ts";
import { SharedTimerQueue } from "./shared_timer_queue.ts";
import { type Stepper, Steps } from "./steps.ts";

export interface ClockStepListener {
  stepped(step: bigint, observed: bigint): void;
}

/** A longer wait between steps is more likely a sleep than other work. */
const LONGEST_TURN = 10_000_000;

const drivers = new WeakMap<Backend, Driver>();

export function driverOf(backend: Backend, action: string): Driver {
  let driver = drivers.get(backend);
  if (driver === undefined) {
    drivers.set(backend, driver = new Driver(backend, action));
  }
  return driver;
}

export class Driver implements WakeListener, Stepper {
  readonly backend: Backend;
  readonly connection: Connection;
  /** Aborted if the connection fails, whether or not they are in the queue. */
  readonly members: Set<{ abort(reason: unknown): void }> = new Set();
  /** For threads that block, whose trip is another. */
  readonly blockingLead: Lead = new Lead();
  readonly nudges: Nudges;
  readonly #steps = new Steps(this);
  readonly #rests: Rests | null;
  readonly #backstop: Backstop;
  readonly #stepListeners = new Set<ClockStepListener>();
  #lanes: ClockQueue[] = [];
  /** By clock code. */
  readonly #sharedLanes: SharedTimerQueue[] = [];
  #separateLanes = 0;
  #isDirect = false;
  #isServing = false;
  /** May stay true until the next idle step. */
  #hasEntries = false;
  #breaks = 0;
  #holds = 0;
  #isHolding = false;
  #hasFailed = false;
  /** This step has told the program of a failure or a clock step, so code is pending. */
  #hasNews = false;
  /** The monotonic clock at the last look. */
  #time = 0;
  /** Between looks, since the last count: a guess at how long the next turn will be. */
  #longestGap = 0;
  /** How far off the nearest deadline was then, if none was due. */
  #spin = 0;

  constructor(backend: Backend, action: string) {
    this.backend = backend;
    const connection = this.connection = backend.connect(this, action);
    this.#rests = connection.pace && new Rests(connection.pace, connection);
    this.#backstop = new Backstop(connection, () => this.#steps.requestAll());
    this.nudges = new Nudges(connection, () => this.#isDirect);
  }

  get hasFailed(): boolean {
    return this.#hasFailed;
  }

  #sharedLane(clock: ClockInfo): SharedTimerQueue {
    return this.#sharedLanes[clock.code] ??= this.#newSharedTimerQueue(clock);
  }

  #newSharedTimerQueue(clock: ClockInfo): SharedTimerQueue {
    const lane = new SharedTimerQueue(
      clock,
      this.backend,
      this.connection,
      this.nudges,
      (trip) => this.#backstop.noteTrip(trip, this.#time),
    );
    lane.setDirect(this.#isDirect);
    this.#lanes.push(lane);
    return lane;
  }

  #separateLane(clock: ClockInfo): ClockQueue {
    for (const lane of this.#lanes) {
      const isSameClock = lane.clock.code === clock.code;
      if (isSameClock && lane instanceof OwnTimerQueue) return lane;
    }
    const lane = new OwnTimerQueue(
      clock,
      this.backend,
      this.connection,
      () => this.#hasNews = true,
    );
    this.#lanes.push(lane);
    this.#separateLanes++;
    return lane;
  }

  /** Makes sure now of the alarm that helpers on this clock will share. */
  reserve(clock: ClockInfo): void {
    this.#sharedLane(clock).sharedAlarm();
  }

  /**
   * Queues the entry, or moves it, and changes nothing if it throws. One that is
   * not `shared` must have an alarm, which stays armed when it is removed.
   */
  put(
    entry: Entry,
    clock: ClockInfo,
    shared: boolean,
    deadline: bigint,
    isReached = false,
  ): void {
    const lane = shared ? this.#sharedLane(clock) : this.#separateLane(clock);
    lane.prepare(entry, deadline);
    if (entry.queue === lane) lane.remove(entry, true);
    else this.remove(entry);
    entry.deadline = deadline;
    entry.isReached = isReached;
    entry.breaksBefore = this.#breaks;
    lane.add(entry);
    this.#hasEntries = true;
    if (lane.needsLook || (!this.#steps.isStandingBy && this.wantsStandBy)) {
      this.#steps.request();
    }
  }

  remove(entry: Entry): void {
    const { queue: lane } = entry;
    if (lane === null) return;
    lane.remove(entry);
    // A rest may have been relying on its alarm.
    if (lane.needsLook || this.#rests?.isResting) this.#steps.request();
  }

  /** The process stays alive while the changes add up to more than zero. */
  hold(change: 1 | -1): void {
    this.#holds += change;
    // A loop lets go and holds again on every tick, so wait for the outcome.
    if (!this.#isServing) this.#settleHolds();
  }

  #settleHolds(): void {
    const wanted = this.#holds > 0;
    if (wanted === this.#isHolding) return;
    this.connection.keepAlive(this.#isHolding = wanted);
  }

  watchSteps(listener: ClockStepListener): void {
    if (this.#stepListeners.size === 0) this.connection.watchSteps(true);
    this.#stepListeners.add(listener);
  }

  ignoreSteps(listener: ClockStepListener): void {
    const wasListening = this.#stepListeners.delete(listener);
    if (wasListening && this.#stepListeners.size === 0) {
      this.connection.watchSteps(false);
    }
  }

  stepped(step: bigint, observed: bigint): void {
    this.#hasNews = true;
    for (const each of [...this.#stepListeners]) each.stepped(step, observed);
  }

  /** Returns whether the slice is short. */
  tune(request: TuningRequest | null): boolean {
    const isShort = this.connection.tune(request);
    this.#isDirect = request !== null;
    this.#sharedLanes.forEach((lane) => lane.setDirect(this.#isDirect));
    this.ring();
    return isShort;
  }

  fail(reason: unknown): void {
    this.#hasFailed = true;
    drivers.delete(this.backend);
    for (const member of this.members) member.abort(reason);
    for (const lane of this.#lanes) this.#failLane(lane, reason);
  }

  #failLane(lane: ClockQueue, reason: unknown): void {
    this.#hasNews = true;
    const entries = [];
    for (let entry; (entry = lane.first); entries.push(entry)) {
      lane.remove(entry);
    }
    for (const entry of entries) entry.fail(reason);
  }

  ring(): void {
    this.nudges.cancel();
    this.#steps.requestAll();
  }

  countDue(most: number): number {
    const within = Math.min(2 * this.#longestGap, LONGEST_TURN);
    let count = this.#longestGap = 0;
    for (let index = 0; index < this.#lanes.length; index++) {
      count += (this.#lanes[index] as ClockQueue).countDue(within, most);
    }
    return Math.min(count, most);
  }

  serveNow(): void {
    this.step();
    this.ring();
  }

  get wantsStandBy(): boolean {
    return this.connection.pace?.isFine === true && this.#hasEntries;
  }

  step(): boolean {
    this.#hasNews = false;
    if (this.#separateLanes > 0) this.connection.collect();
    for (let mayRest = true; !this.#hasFailed; mayRest = false) {
      const now = this.backend.now(MONOTONIC);
      const time = Number(now);
      if (time - this.#time > this.#longestGap) {
        this.#longestGap = time - this.#time;
      }
      this.#time = time;
      const due = this.#findDue(now);
      const lane = due ?? this.#planOrSpin();
      const entry = lane?.first;
      if (lane === undefined || entry === undefined) break;
      if (this.#hasNews) return true;
      const isHurried = entry.breaksBefore === this.#breaks;
      if (mayRest && this.#rest(lane, isHurried)) return false;
      const { gate } = lane;
      if (due !== undefined || (gate !== null && this.#spin <= LONGEST_SPIN)) {
        this.#rests?.noteServed(this.#time + (due ? 0 : this.#spin), isHurried);
        this.#isServing = true;
        lane.take(entry);
        entry.expire(lane.reading, gate);
        return true;
      }
      // A ring cuts the spin short, since it may be for something sooner.
      const spin = gate === null ? this.#spin : this.#spin - LONGEST_SPIN;
      const until = now + BigInt(spin);
      if (this.connection.spin(until, true) < until) this.connection.collect();
    }
    this.#becomeIdle();
    return false;
  }

  /** The lane whose first entry has been due the longest. */
  #findDue(now: bigint): ClockQueue | undefined {
    let best: ClockQueue | undefined;
    for (let index = 0; index < this.#lanes.length; index++) {
      const lane = this.#lanes[index] as ClockQueue;
      try {
        const entry = lane.look(now);
        if (entry === undefined) continue;
        const rival = best?.first;
        const ahead = best === undefined || rival === undefined
          ? 1
          : Number(lane.lateness - best.lateness) || rival.order - entry.order;
        if (ahead > 0) best = lane;
      } catch (error) {
        this.#failLane(lane, error);
      }
    }
    return best;
  }

  /** Arms the lanes that can sleep, and returns the first of those that cannot. */
  #planOrSpin(): ClockQueue | undefined {
    let nearest: ClockQueue | undefined;
    let sleep = Infinity;
    this.#spin = Infinity;
    for (let index = 0; index < this.#lanes.length; index++) {
      const lane = this.#lanes[index] as ClockQueue;
      try {
        const spin = lane.spinTime();
        const planned = spin === Infinity ? lane.plan() : Infinity;
        if (planned < sleep) sleep = planned;
        if (spin >= this.#spin) continue;
        nearest = lane;
        this.#spin = spin;
      } catch (error) {
        this.#failLane(lane, error);
      }
    }
    if (nearest !== undefined) return nearest;
    this.#backstop.cover(this.#time, sleep);
    if (this.nudges.isActive) this.nudges.cover(this.#time, sleep);
    return undefined;
  }

  /** Returns whether the work has to wait. */
  #rest(lane: ClockQueue, isHurried: boolean): boolean {
    const since = this.#time - Number(lane.lateness);
    const until = this.#rests?.restUntil(this.#time, since, isHurried) ?? null;
    if (until === null) return false;
    try {
      this.#sharedLane(MONOTONIC).nap(until);
    } catch {
      // No alarm is to be had, and being unfair is better than failing.
      this.#rests?.cancel();
      return false;
    }
    this.#stopServing();
    return true;
  }

  #stopServing(): void {
    this.#breaks++;
    this.#isServing = false;
    this.#settleHolds();
  }

  #becomeIdle(): void {
    this.#rests?.noteIdle();
    this.#stopServing();
    this.#hasEntries = false;
    for (let index = 0; index < this.#lanes.length; index++) {
      const lane = this.#lanes[index] as ClockQueue;
      lane.becomeIdle();
      if (lane.first !== undefined) this.#hasEntries = true;
    }
    if (this.#separateLanes === 0) return;
    const count = this.#lanes.length;
    this.#lanes = this.#lanes.filter((lane) =>
      lane instanceof SharedTimerQueue || lane.first !== undefined
    );
    this.#separateLanes -= count - this.#lanes.length;
  }
}
