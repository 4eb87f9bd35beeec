// One global timeout for each timer, pooled among the timers of the same millisecond.
//
// The library fires a millisecond's timeouts in the order that they were made, but
// the driver serves its deadlines in an order of its own. So a timeout that fires
// offers all the timers of its millisecond, and pays for whichever is removed.

interface Slot<Timer> {
  timer: Timer;
  readonly clear: () => void;
}

interface Moment<Timer> {
  readonly time: bigint;
  /** The timeouts that are still to fire, oldest first. */
  readonly slots: Slot<Timer>[];
  /** Timers whose timeout has fired, and that have not been removed yet. */
  readonly fired: Timer[];
}

type OnFire<Timer> = (timers: Timer[], isHurried: boolean) => void;

export class TimeoutPool<Timer> {
  readonly #moments = new Map<bigint, Moment<Timer>>();
  readonly #momentOf = new Map<Timer, Moment<Timer>>();
  readonly #onFire: OnFire<Timer>;

  constructor(onFire: OnFire<Timer>) {
    this.#onFire = onFire;
  }

  /** `time` is when the timeout will fire, by any count that tells milliseconds apart. */
  add(timer: Timer, time: bigint, milliseconds: number): void {
    const moment = this.#moments.get(time) ?? { time, slots: [], fired: [] };
    // Once the fake has been taken away, the handle would mean some other timeout.
    const { setTimeout, clearTimeout } = globalThis;
    const slot: Slot<Timer> = {
      timer,
      clear: () => globalThis.clearTimeout === clearTimeout && clearTimeout(id),
    };
    const id = setTimeout(() => this.#fire(moment, slot), milliseconds);
    moment.slots.push(slot);
    this.#moments.set(time, moment);
    this.#momentOf.set(timer, moment);
  }

  #fire(moment: Moment<Timer>, slot: Slot<Timer>): void {
    const index = moment.slots.indexOf(slot);
    if (index < 0) return;
    // Older ones would have fired first, so the test has cleared them.
    moment.slots.splice(0, index + 1);
    moment.fired.push(slot.timer);
    this.#offer(moment, false);
  }

  /** Offers the timer now, if it is still waiting for that time. */
  hurry(timer: Timer, time: bigint): void {
    const moment = this.#momentOf.get(timer);
    if (moment?.time === time) this.#offer(moment, true);
  }

  #offer({ fired, slots }: Moment<Timer>, isHurried: boolean): void {
    this.#onFire([...fired, ...slots.map(({ timer }) => timer)], isHurried);
  }

  remove(timer: Timer): void {
    const moment = this.#momentOf.get(timer);
    if (moment === undefined) return;
    this.#momentOf.delete(timer);
    const { slots, fired } = moment;
    const slot = slots.find((each) => each.timer === timer);
    if (fired.includes(timer)) fired.splice(fired.indexOf(timer), 1);
    else if (slot !== undefined) {
      // A timer whose own timeout paid for this one takes this one's timeout over.
      const heir = fired.shift();
      if (heir !== undefined) slot.timer = heir;
      else slots.splice(slots.indexOf(slot), 1)[0]?.clear();
    }
    const isEmpty = slots.length + fired.length === 0;
    if (isEmpty && this.#moments.get(moment.time) === moment) {
      this.#moments.delete(moment.time);
    }
  }

  clear(): void {
    for (const { slots } of this.#moments.values()) {
      for (const slot of slots.splice(0)) slot.clear();
    }
  }
}
