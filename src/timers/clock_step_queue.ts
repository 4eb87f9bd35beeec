import { type Abortable, subscribe, unsubscribe } from "./abort.ts";
import { BuiltInPromise } from "./built_in_promise.ts";
import { forget } from "./collector.ts";
import type { EntryOptions } from "../driver/entry.ts";
import type { Driver } from "../driver/driver.ts";
import type { ClockStepListener } from "../driver/step_listeners.ts";

type Result = IteratorResult<{ step: bigint; observed: bigint }, undefined>;

interface Reader extends PromiseWithResolvers<Result> {
  /** Keeps an awaited iterator from the garbage collector. */
  readonly holder: object;
}

/** Steps of the wall clock, kept until they are read. */
export class ClockStepQueue implements Abortable, ClockStepListener {
  readonly #driver: Driver;
  readonly #options: EntryOptions;
  readonly #unread: Result[] = [];
  readonly #readers: Reader[] = [];
  #isClosed = false;
  #failure: { reason: unknown } | null = null;

  constructor(driver: Driver, options: EntryOptions) {
    this.#driver = driver;
    this.#options = options;
    if (options.signal?.aborted) this.abort(options.signal.reason);
    else {
      driver.stepListeners.add(this);
      driver.members.add(this);
      if (options.signal !== undefined) subscribe(options.signal, this);
    }
  }

  next(holder: object): Promise<Result> {
    const reader = { ...BuiltInPromise.withResolvers<Result>(), holder };
    this.#readers.push(reader);
    if (this.#options.persistent) this.#driver.holds.acquire();
    this.#serve();
    return reader.promise;
  }

  stepped(step: bigint, observed: bigint): void {
    this.#unread.push({ done: false, value: { step, observed } });
    this.#serve();
  }

  #serve(): void {
    while (this.#isClosed || this.#unread.length > 0) {
      const reader = this.#readers.shift();
      if (reader === undefined) return;
      if (this.#options.persistent) this.#driver.holds.release();
      const result = this.#isClosed ? undefined : this.#unread.shift();
      if (this.#failure !== null) reader.reject(this.#failure.reason);
      else reader.resolve(result ?? { done: true, value: undefined });
    }
  }

  close(): void {
    const { signal } = this.#options;
    this.#isClosed = true;
    this.#driver.stepListeners.delete(this);
    this.#driver.members.delete(this);
    forget(this);
    if (signal !== undefined) unsubscribe(signal, this);
    this.#serve();
  }

  abort(reason: unknown): void {
    if (!this.#isClosed) this.#failure = { reason };
    this.close();
  }
}
