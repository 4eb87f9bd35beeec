// One listener for each signal, however many timers and waits share it: an
// EventTarget searches its whole list on every add and remove.

export interface Abortable {
  abort(reason: unknown): void;
}

class Subscriptions {
  readonly #targets = new WeakMap<EventTarget, Set<Abortable>>();
  readonly #methods: EventTarget;

  constructor(methods: EventTarget) {
    this.#methods = methods;
  }

  /** The target must be removed when it ends, also by this abort. */
  add(signal: AbortSignal, target: Abortable): void {
    let targets = this.#targets.get(signal);
    if (targets === undefined) this.#targets.set(signal, targets = new Set());
    if (targets.size === 0) {
      this.#methods.addEventListener.call(signal, "abort", this.#notify);
    }
    targets.add(target);
  }

  remove(signal: AbortSignal, target: Abortable): void {
    const targets = this.#targets.get(signal);
    if (targets?.delete(target) && targets.size === 0) {
      this.#methods.removeEventListener.call(signal, "abort", this.#notify);
    }
  }

  readonly #notify = ({ target: signal }: Event): void => {
    // Anyone can dispatch an "abort" event.
    if (!(signal instanceof AbortSignal && signal.aborted)) return;
    for (const target of this.#targets.get(signal) ?? []) {
      target.abort(signal.reason);
    }
  };
}

// Deno keeps the process alive for an AbortSignal.timeout() that is listened to
// through AbortSignal's own methods. That suits a wait, but not an idle timer.
export const waitSignals: Subscriptions = new Subscriptions(
  AbortSignal.prototype,
);
export const timerSignals: Subscriptions = new Subscriptions(
  EventTarget.prototype,
);
