// A lane with one alarm armed at a time, for its most urgent entry. The lead, the
// spin and slack are decided here. Plans are floats: they are only ever hints.

import type { Backend, BackendTimer, Connection } from "../backends/backend.ts";
import { type ClockInfo, MONOTONIC } from "../time/clock_table.ts";
import { AUTO_SPIN, type Entry } from "./entry.ts";
import { Gate } from "./gate.ts";
import { ClockQueue } from "./clock_queue.ts";
import { Lead, LONGEST_SPIN, LONGEST_TRIP } from "./lead.ts";
import type { Nudges } from "./nudges.ts";

/** Spinning this long is cheaper than any trip through the kernel. */
const CHEAP_SPIN = 20_000;
/** So many deadlines in so long are a crowd, whose one-shot helpers get some slack. */
const CROWD = { size: 8, within: 1_000_000, slack: 500_000 };
/** The search for a crowd gives up behind so many deadlines that fall together. */
const MOST_TOGETHER = 16 * CROWD.size;

export class SharedTimerQueue extends ClockQueue {
  readonly #lead = new Lead();
  readonly #gate: Gate;
  readonly #nudges: Nudges;
  readonly #onTrip: (trip: number) => void;
  #shared: BackendTimer | null = null;
  /** Undefined if it is wanted, and has yet to be asked for. */
  #direct: BackendTimer | null | undefined = null;
  /** The alarm that is relied on; null if there is no plan. */
  #armed: BackendTimer | null = null;
  #armedAt = 0;
  /** When the thread has to be running. */
  #wakeBy = 0;
  /** The planned sleep, if its trip is worth learning from; otherwise zero. */
  #sleep = 0;
  /** The last trip, until the next look or plan learns from it; otherwise negative. */
  #trip = -1;
  #hasRung = false;
  /** The last alarm was fired ahead on purpose, for an entry that is still to be served. */
  #isEarly = false;
  /** What "auto" adds to the lead. */
  #autoSpin = 0;
  #widestSpin = 0;

  constructor(
    clock: ClockInfo,
    backend: Backend,
    connection: Connection,
    nudges: Nudges,
    onTrip: (trip: number) => void,
  ) {
    super(clock, backend, connection);
    this.#gate = new Gate(clock, backend, connection);
    this.#nudges = nudges;
    this.#onTrip = onTrip;
  }

  get needsLook(): boolean {
    return this.#armed === null && this.heap.size > 0;
  }

  get gate(): Gate | null {
    return this.#isEarly ? this.#gate : null;
  }

  get #isFine(): boolean {
    return this.connection.pace?.isFine === true;
  }

  countDue(within: number, most: number): number {
    if (this.heap.size <= 1) return this.heap.size;
    return this.heap.count(Number(this.backend.now(this.clock)) + within, most);
  }

  /** Kept for the life of the thread, so that a helper that has worked always will. */
  sharedAlarm(): BackendTimer {
    return this.#shared ??= this.connection.createTimer(this.clock, {
      wake: () => this.#rang(this.#shared),
    });
  }

  setDirect(isWanted: boolean): void {
    this.#direct?.close();
    this.#direct = isWanted ? undefined : null;
    this.#armed = null;
  }

  prepare(entry: Entry): void {
    if (entry.timer === null) this.sharedAlarm();
  }

  wake(entry: Entry): void {
    this.#rang(entry.timer);
  }

  #rang(alarm: BackendTimer | null | undefined): void {
    if (alarm === this.#armed) this.#hasRung = true;
  }

  override add(entry: Entry): void {
    super.add(entry);
    const spin = entry.spin === AUTO_SPIN ? LONGEST_TRIP : entry.spin;
    if (spin > this.#widestSpin) {
      this.#widestSpin = Math.min(spin, LONGEST_TRIP);
    }
    if (this.#armed === null) return;
    const latest = Number(entry.deadline) + entry.slack - spin;
    if (latest < this.#wakeBy || entry.isReached) this.#armed = null;
  }

  override remove(entry: Entry, staying = false): void {
    super.remove(entry);
    if (this.heap.size === 0) this.#widestSpin = 0;
    if (!staying && entry.timer === this.#armed) this.#armed = null;
  }

  override take(entry: Entry): void {
    super.take(entry);
    if (entry.slack === 0) this.#isEarly = false;
  }

  look(monotonic: bigint): Entry | undefined {
    this.#learn();
    const { first } = this;
    if (first === undefined) {
      if (this.#hasRung) this.#armed = null;
      // The trip would be measured at some later look.
      this.#sleep = 0;
      return undefined;
    }
    this.observe(this.clock === MONOTONIC ? monotonic : undefined);
    if (this.#armed !== null) this.#checkAlarm(Number(this.reading));
    return this.isDue(first) ? first : undefined;
  }

  /**
   * A ring proves nothing: before Linux 6.13 one from an old setting still comes,
   * and can stand in for the new setting's own. So any ring ends the plan.
   */
  #checkAlarm(now: number): void {
    const trip = now - this.#armedAt;
    if (trip < 0 && !this.#hasRung) return;
    this.#armed = null;
    this.#isEarly = trip >= 0 && this.#sleep > 0;
    if (!this.#isEarly) return;
    const nudges = this.#nudges;
    const lateness = now - this.#wakeBy;
    if (this.#hasRung && !nudges.explains(lateness)) this.#trip = trip;
    // A nudger's ring names no alarm.
    if (this.#hasRung || nudges.precedes(lateness)) nudges.noteTrip(trip);
    if (this.#hasRung) this.#onTrip(trip);
  }

  /** Must come before the next plan, which replaces what the trip belongs to. */
  #learn(): void {
    if (this.#trip < 0) return;
    const toGate = Number(this.#gate.reachedAt) - this.#armedAt;
    this.#lead.learn(this.#sleep, toGate > this.#trip ? toGate : this.#trip);
    this.#gate.reachedAt = 0n;
    this.#trip = -1;
  }

  /** The earliest time at which any entry needs the thread to be running. */
  #survey(first: Entry, autoSpin: number): number {
    if (this.heap.size === 1) return this.#latest(first, autoSpin, 0);
    const crowdSlack = this.#isCrowded(first) ? CROWD.slack : 0;
    const start = Number(first.deadline);
    let wakeBy = this.#latest(first, autoSpin, crowdSlack);
    // Near ones first, or a long slack would have the whole heap searched each time.
    for (let reach = CROWD.within;; reach *= 4) {
      this.heap.walk((entry) => {
        const soonest = Number(entry.deadline) - this.#widestSpin;
        if (soonest >= wakeBy || soonest > start + reach) return false;
        wakeBy = Math.min(wakeBy, this.#latest(entry, autoSpin, crowdSlack));
        return true;
      });
      if (wakeBy <= start + reach) return wakeBy;
    }
  }

  #latest(entry: Entry, autoSpin: number, crowdSlack: number): number {
    const deadline = Number(entry.deadline);
    if (entry.spin !== 0 && this.#isFine) {
      return deadline - (entry.spin === AUTO_SPIN ? autoSpin : entry.spin);
    }
    const yields = crowdSlack > entry.slack && entry.yieldsInCrowd;
    return deadline + (yields ? crowdSlack : entry.slack);
  }

  #isCrowded(first: Entry): boolean {
    if (this.heap.size < CROWD.size || !this.#isFine) return false;
    // Those that fall together share a wake-up as it is.
    const start = Number(first.deadline);
    const together = this.heap.count(start + CHEAP_SPIN, MOST_TOGETHER);
    const enough = together + CROWD.size - 1;
    return together < MOST_TOGETHER &&
      this.heap.count(start + CROWD.within, enough) === enough;
  }

  spinTime(): number {
    const { first } = this;
    if (first === undefined || this.#armed !== null) return Infinity;
    this.#wakeBy = this.#survey(first, this.#isEarly ? this.#autoSpin : 0);
    const longest = this.#isEarly ? LONGEST_SPIN : CHEAP_SPIN;
    const isNear = this.#wakeBy - Number(this.reading) <= longest;
    if (!isNear || !this.#isFine) return Infinity;
    return Number(first.deadline - this.reading);
  }

  /** Follows `spinTime`, which has surveyed the entries. */
  plan(): number {
    const { first } = this;
    if (first === undefined) return Infinity;
    const now = Number(this.reading);
    if (this.#armed !== null) return this.#wakeBy - now;
    this.#learn();
    const sleep = this.#isFine ? this.#wakeBy - now : 0;
    const lead = this.#lead.usual(sleep);
    if (this.#widestSpin === LONGEST_TRIP) {
      this.#autoSpin = Math.max(0, this.#lead.safe(sleep) - lead);
      this.#wakeBy = this.#survey(first, this.#autoSpin);
    }
    this.#arm(this.#wakeBy - lead);
    this.#sleep = sleep;
    return this.#wakeBy - now;
  }

  /** Wakes the thread at this time, whatever is due. */
  nap(until: number): void {
    const isArmed = this.#armed !== null && !this.#hasRung;
    if (isArmed && this.#wakeBy === until) return;
    this.#learn();
    this.#arm(this.#wakeBy = until);
    this.#sleep = 0;
  }

  #arm(at: number): void {
    if (this.#direct === undefined) {
      this.#direct = this.connection.createDirectTimer(this.clock, {
        wake: () => this.#rang(this.#direct),
      });
    }
    const alarm = this.#direct ?? this.first?.timer ?? this.sharedAlarm();
    this.#armedAt = Math.ceil(at);
    alarm.arm(BigInt(this.#armedAt), this.clock === MONOTONIC, 0n);
    this.#armed = alarm;
    this.#hasRung = this.#isEarly = false;
  }
}
