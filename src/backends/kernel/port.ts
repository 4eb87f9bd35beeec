// This module's connection to the reader thread: it passes wake-ups to their
// owners, and decides whether the process stays alive.

import { MONOTONIC } from "../../time/clock_table.ts";
import { TimerError } from "../../errors/timer_error.ts";
import { type Doorbell, watchDoorbell, whenQuiet } from "./doorbell.ts";
import { library } from "./loader/loader.ts";
import { OwnerTable } from "./owner_table.ts";
import { check, statusError } from "./status.ts";
import type { Native } from "./symbols.ts";

/** The most wake-ups served before the event loop gets a turn. */
const BATCH = 1024;
const REALM = Symbol.for("ktimer.realm");

interface Spinner {
  readonly timer: number;
  /** On the monotonic clock. */
  readonly until: bigint;
  readonly delay: bigint;
}

let current: Port | undefined;

export function openPort(action: string): Port {
  return current ??= new Port(library().native, action);
}

/** One token for all copies of this module in an isolate; zero if it is frozen. */
function realmToken(native: Native): bigint {
  const value = native.ktimer_now(MONOTONIC.code);
  if (!(REALM in globalThis)) {
    Reflect.defineProperty(globalThis, REALM, { value });
  }
  return Reflect.get(globalThis, REALM) ?? 0n;
}

export class Port {
  readonly native: Native;
  readonly id: number;
  readonly owners = new OwnerTable();
  readonly #doorbell: Doorbell;
  // Off V8's heap, as fast calls need.
  readonly #woken = new Uint32Array(new ArrayBuffer(4 * BATCH));
  #wokenCount = 0;
  #position = 0;
  /** The soonest is last. */
  readonly #spinners: Spinner[] = [];
  #serving = false;
  #rungWhileServing = false;
  #holds = 0;
  #referenced = false;
  readonly #resume = whenQuiet(() => this.#serve());

  constructor(native: Native, action: string) {
    this.native = native;
    this.id = check(native.ktimer_open(realmToken(native)), action);
    try {
      this.#doorbell = watchDoorbell(
        native.ktimer_doorbell(this.id),
        () => this.#answer(),
        (cause) => this.fail(brokenDoorbell(cause)),
      );
    } catch (cause) {
      native.ktimer_close(this.id, 0);
      throw brokenDoorbell(cause);
    }
  }

  /** The process stays alive while the changes add up to more than zero. */
  hold(change: 1 | -1): void {
    this.#holds += change;
    // A loop lets go and holds again on every tick, so wait for the outcome.
    if (!this.#serving) this.#settleHolds();
  }

  #settleHolds(): void {
    const wanted = this.#holds > 0;
    if (wanted === this.#referenced || current !== this) return;
    this.#referenced = wanted;
    if (wanted) this.#doorbell.ref();
    else this.#doorbell.unref();
  }

  startSpinning(timer: number, delay: bigint): void {
    this.stopSpinning(timer);
    const until = this.native.ktimer_now(MONOTONIC.code) + delay;
    const later = this.#spinners.findLastIndex((other) => other.until > until);
    this.#spinners.splice(later + 1, 0, { timer, until, delay });
  }

  stopSpinning(timer: number): void {
    if (this.#spinners.length === 0) return;
    const index = this.#spinners.findLastIndex((s) => s.timer === timer);
    if (index >= 0) this.#spinners.splice(index, 1);
  }

  #answer(): void {
    this.#rungWhileServing = this.#serving;
    if (this.#serving) return;
    const count = this.native.ktimer_drain(this.id, this.#woken, BATCH);
    if (count < 0) return this.fail(statusError(count, "wait for timer"));
    this.#wokenCount = count;
    this.#position = 0;
    this.#serving = true;
    this.#resume();
  }

  /**
   * Settles one promise at a time, with no other code pending. Such code may reset
   * any timer, which must then deliver nothing from its old setting.
   */
  #serve(): void {
    for (let timer; (timer = this.#nextWoken()) !== undefined;) {
      if (this.#wake(timer)) return this.#resume();
    }
    this.#serving = false;
    this.#settleHolds();
    if (this.#rungWhileServing) this.#answer();
  }

  #nextWoken(): number | undefined {
    if (this.#position < this.#wokenCount) return this.#woken[this.#position++];
    const spinner = this.#spinners.at(-1);
    if (spinner === undefined) return undefined;
    const { timer, until, delay } = spinner;
    // A ring cuts the spin short, and its answer takes the spin up again.
    if (this.native.ktimer_spin(this.id, until, delay) === 0) return undefined;
    this.#spinners.pop();
    return timer;
  }

  #wake(timer: number): boolean {
    const owner = this.owners.get(timer);
    try {
      return owner?.wake() ?? false;
    } catch (error) {
      owner?.abort(error);
      return true;
    }
  }

  /** Closes every timer with this error. The next timer opens a new port. */
  fail(error: TimerError): void {
    if (current !== this) return;
    current = undefined;
    for (const owner of this.owners.all()) owner.abort(error);
    this.native.ktimer_close(this.id, 1);
    this.#doorbell.destroy();
  }
}

function brokenDoorbell(cause: unknown): TimerError {
  return new TimerError(
    "Cannot wait for timer: Deno cannot watch ktimer's pipe, most likely because other code closed it; create a new timer",
    { code: "EIO", cause },
  );
}
