import type { Connection } from "../backends/backend.ts";

export interface ClockStepListener {
  stepped(step: bigint, observed: bigint): void;
}

/** Those who hear of steps of the wall clock. The backend watches while there are any. */
export class StepListeners {
  readonly #connection: Connection;
  readonly #listeners = new Set<ClockStepListener>();

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  add(listener: ClockStepListener): void {
    if (this.#listeners.size === 0) this.#connection.watchSteps(true);
    this.#listeners.add(listener);
  }

  delete(listener: ClockStepListener): void {
    const wasListening = this.#listeners.delete(listener);
    if (wasListening && this.#listeners.size === 0) {
      this.#connection.watchSteps(false);
    }
  }

  notify(step: bigint, observed: bigint): void {
    for (const each of [...this.#listeners]) each.stepped(step, observed);
  }
}
