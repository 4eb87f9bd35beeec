import type { Connection } from "../backends/backend.ts";

/** Counts the timers that keep the process alive. */
export class Holds {
  readonly #connection: Connection;
  readonly #dispatcher: { readonly isDelivering: boolean };
  #count = 0;
  /** What the connection was last told. */
  #keepsAlive = false;

  constructor(
    connection: Connection,
    dispatcher: { readonly isDelivering: boolean },
  ) {
    this.#connection = connection;
    this.#dispatcher = dispatcher;
  }

  get isHeld(): boolean {
    return this.#count > 0;
  }

  /** Whether the last hold has been released during this batch of deliveries. */
  get hasJustLetGo(): boolean {
    return this.#keepsAlive && this.#count === 0;
  }

  /** Keeps the process alive until a matching `release`. It counts at once. */
  acquire(): void {
    this.#count++;
    if (!this.#keepsAlive) this.#connection.keepAlive(this.#keepsAlive = true);
  }

  release(): void {
    this.#count--;
    // A loop lets go and holds again on every tick, so wait for the outcome.
    if (!this.#dispatcher.isDelivering) this.settle();
  }

  /** Lets the process end, if no timer holds it any longer. */
  settle(): void {
    if (this.#count > 0 || !this.#keepsAlive) return;
    this.#connection.keepAlive(this.#keepsAlive = false);
  }
}
