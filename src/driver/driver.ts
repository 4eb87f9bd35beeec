// What a thread's timers talk to, on one backend. It takes their entries in, passes the
// backend's news on, and leaves the work to its parts:
//
// - queues.ts holds the entries, and keeps timers armed for them.
// - dispatcher.ts answers a ring, and decides how many entries to deliver.
// - delivery.ts picks one entry, and delivers it no sooner than its deadline.
//
// The clock decides, and a timer's firing is a hint. A wake-up that comes too soon is
// harmless, so on a shared timer, cancelling a deadline or moving it later arms nothing.

import type { Backend, Connection, WakeListener } from "../backends/backend.ts";
import type { ClockInfo } from "../time/clock_table.ts";
import type { Request } from "./clock_queue.ts";
import { Dispatcher } from "./dispatcher.ts";
import type { Entry } from "./entry.ts";
import type { Holds } from "./holds.ts";
import { Queues } from "./queues.ts";
import { StepListeners } from "./step_listeners.ts";

const drivers = new WeakMap<Backend, Driver>();

export function driverOf(backend: Backend, action: string): Driver {
  let driver = drivers.get(backend);
  if (driver === undefined) {
    drivers.set(backend, driver = new Driver(backend, action));
  }
  return driver;
}

export class Driver implements WakeListener {
  readonly backend: Backend;
  readonly connection: Connection;
  readonly holds: Holds;
  readonly stepListeners: StepListeners;
  /** Aborted if the connection fails, whether or not they are in a queue. */
  readonly members: Set<{ abort(reason: unknown): void }> = new Set();
  hasFailed = false;
  readonly #queues: Queues;
  readonly #dispatcher: Dispatcher;

  constructor(backend: Backend, action: string) {
    this.backend = backend;
    const connection = this.connection = backend.connect(this, action);
    this.#queues = new Queues(backend, connection);
    this.#dispatcher = new Dispatcher(this.#queues, connection);
    this.holds = this.#dispatcher.holds;
    this.stepListeners = new StepListeners(connection);
  }

  /** Creates the clock's shared timer now, so that no later wait can fail to. */
  reserve(clock: ClockInfo): void {
    this.#queues.sharedOn(clock).sharedTimer();
  }

  /**
   * Queues the entry, or moves it, and changes nothing if it throws. For one that has
   * no timer, call `reserve` first.
   */
  put(entry: Entry, request: Request): void {
    const previous = entry.queue;
    const goesLast = this.#couldHoldAgain(entry, request);
    const queue = this.#queues.put(
      entry,
      goesLast ? { ...request, readyAt: "now" } : request,
    );
    // A queue that it has left may have been relying on its timer.
    const hasMoved = previous !== null && previous !== queue;
    if (hasMoved || !queue.isPlanned) this.#dispatcher.replan();
  }

  /**
   * Whether this is a job that comes back just as the program has let go of the process.
   * If it is overdue, it could be served in the same batch, and take hold again each time.
   */
  #couldHoldAgain({ kind }: Entry, { isForJob }: Request): boolean {
    return isForJob === true && kind === "punctual" && this.holds.hasJustLetGo;
  }

  remove(entry: Entry): void {
    if (entry.queue === null) return;
    entry.queue.remove(entry);
    // Other entries may have been relying on its timer.
    if (entry.timer !== null) this.#dispatcher.replan();
  }

  /** For when the way to wake the thread has changed. */
  rearm(): void {
    this.#queues.dropPlans();
    this.#dispatcher.replan();
  }

  onRing(): void {
    this.#dispatcher.onRing();
  }

  deliverNow(): void {
    this.#dispatcher.deliverNow();
  }

  stepped(step: bigint, observed: bigint): void {
    this.stepListeners.notify(step, observed);
  }

  fail(reason: unknown): void {
    this.hasFailed = true;
    drivers.delete(this.backend);
    for (const member of this.members) member.abort(reason);
    this.#queues.failAll(reason);
  }
}
