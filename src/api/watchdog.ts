import { activeBackend } from "../backends/active_backend.ts";
import {
  type BackendWatchdog,
  WATCHDOG_ACTIONS,
  type WatchdogRequest,
} from "../backends/backend.ts";
import { type Driver, driverOf } from "../driver/driver.ts";
import { complaint, readChoice, readOptions } from "../arguments/checks.ts";
import { describe } from "../arguments/describe.ts";
import type { Duration } from "../time/duration.ts";
import { INSPECT, type InspectOptions, show } from "./inspect.ts";
import { readLength } from "./times.ts";

/**
 * Options for {@linkcode watchdog}.
 *
 * @example
 * ```ts
 * import { watchdog, type WatchdogOptions } from "@ktimer/ktimer";
 *
 * const options: WatchdogOptions = { name: "import", feed: "manual" };
 * using dog = watchdog({ seconds: 30 }, options);
 * for (let row = 0; row < 1000; row++) dog.feed();
 * ```
 */
export interface WatchdogOptions {
  /**
   * What it does about a stall. Each writes one line to standard error, unless that
   * is full or closed. No JavaScript runs first.
   *
   * - `"report"` (the default): nothing more.
   * - `"exit"`: ends the process with status 124.
   * - `"abort"`: ends the process with SIGABRT, for a core dump.
   */
  action?: "report" | "exit" | "abort";
  /**
   * With `"auto"` (the default), this thread's event loop feeds it, and so does
   * `feed()`. With `"manual"`, only `feed()` does.
   */
  feed?: "auto" | "manual";
  /** Shown in the line. Control characters are escaped, and it is cut at 100 characters. */
  name?: string;
}

/**
 * What {@linkcode watchdog} returns.
 *
 * @example
 * ```ts
 * import { type Watchdog, watchdog } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * const dog: Watchdog = watchdog({ minutes: 1 });
 * dog.close();
 * assert.deepEqual([dog.closed, dog.stalls], [true, 0]);
 * ```
 */
export interface Watchdog extends Disposable {
  /** Starts the limit again. It makes no system call, and does nothing once closed. */
  feed(): void;
  /** How many times it has gone unfed for the limit: one for each stall, however long. */
  readonly stalls: number;
  /** Stops watching. Harmless twice. */
  close(): void;
  /** Whether it has been closed, by any means. */
  readonly closed: boolean;
}

const ACTION = "start watchdog";
const FEEDS = ["auto", "manual"] as const;

/**
 * Acts when the calling thread goes unfed for `limit`: never sooner, and at most a
 * quarter later. It runs on a native thread, so it works while JavaScript is stuck,
 * and `waitSync()` and a debugger's breakpoint count as stuck. Time in which the
 * process is stopped or frozen, or a CPU quota keeps this thread from running, is
 * left out.
 *
 * To watch a real-time thread, it takes the next higher priority. If it cannot, it
 * says so on standard error, and may miss a stall. A thread of still higher priority
 * that never leaves the only CPU silences it, so give that thread a watchdog too.
 *
 * It stays armed while the process exits, when the event loop no longer feeds it. So a
 * slow `unload` listener can trip it, as can a debugger that Deno waits for at exit.
 * Call `feed()` in a `waitSync()` loop, and use `"report"` while you debug.
 *
 * It never keeps the process alive, is not collected while it is open, and ends
 * with its thread. Under fake time it does nothing.
 *
 * @example
 * ```ts
 * import { sleep, watchdog } from "@ktimer/ktimer";
 *
 * using _dog = watchdog({ seconds: 30 }, { action: "exit", name: "main" });
 * await sleep(10);
 * ```
 */
export function watchdog(limit: Duration, options?: WatchdogOptions): Watchdog {
  const backend = activeBackend();
  const nanos = readLength(limit, backend, { action: ACTION, name: "limit" });
  if (nanos === 0n) {
    throw new RangeError(complaint(ACTION, "limit must be positive", limit));
  }
  const fields = readOptions(options, ["action", "feed", "name"], ACTION);
  const { action = "report", feed = "auto", name } = fields;
  const request: WatchdogRequest = {
    limit: nanos,
    action: readChoice(action, WATCHDOG_ACTIONS, ACTION, "action"),
    isAuto: readChoice(feed, FEEDS, ACTION, "feed") === "auto",
    label: `ktimer watchdog${name === undefined ? "" : ` ${quote(name)}`}`,
  };
  return new ThreadWatchdog(driverOf(backend, ACTION), request);
}

function quote(name: unknown): string {
  if (typeof name !== "string") {
    throw new TypeError(complaint(ACTION, "name must be a string", name));
  }
  return describe(name);
}

class ThreadWatchdog implements Watchdog {
  readonly #driver: Driver;
  readonly #request: WatchdogRequest;
  /** The driver holds this, which keeps an open watchdog from the garbage collector. */
  readonly #member = { abort: () => this.close() };
  /** Undefined once closed, and under fake time. */
  #native: BackendWatchdog | undefined;
  #stallsAtClose = 0;

  constructor(driver: Driver, request: WatchdogRequest) {
    this.#driver = driver;
    this.#request = request;
    this.#native = driver.connection.threadControl?.watch(request);
    driver.members.add(this.#member);
  }

  feed(): void {
    this.#native?.feed();
  }

  get stalls(): number {
    return this.#native?.stalls ?? this.#stallsAtClose;
  }

  close(): void {
    this.#stallsAtClose = this.stalls;
    this.#native?.close();
    this.#native = undefined;
    this.#driver.members.delete(this.#member);
  }

  get closed(): boolean {
    return !this.#driver.members.has(this.#member);
  }

  [Symbol.dispose](): void {
    this.close();
  }

  [INSPECT](_depth: number, options: InspectOptions): string {
    const { limit, action, isAuto } = this.#request;
    const state = this.closed ? "closed" : "open";
    const [feed, { stalls }] = [isAuto ? "auto" : "manual", this];
    return show("Watchdog", { state, limit, action, feed, stalls }, options);
  }
}
