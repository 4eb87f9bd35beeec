// One listener for each signal, however many timers and waits share it: an
// EventTarget searches its whole list on every add and remove.

export interface Abortable {
  abort(reason: unknown): void;
}

const subscribers = new WeakMap<AbortSignal, Set<Abortable>>();

function notify(this: AbortSignal): void {
  // Anyone can dispatch an "abort" event.
  if (!this.aborted) return;
  for (const target of subscribers.get(this) ?? []) target.abort(this.reason);
}

/** The target must unsubscribe when it ends, also by this abort. */
export function subscribe(signal: AbortSignal, target: Abortable): void {
  let targets = subscribers.get(signal);
  if (targets === undefined) subscribers.set(signal, targets = new Set());
  if (targets.size === 0) signal.addEventListener("abort", notify);
  targets.add(target);
}

export function unsubscribe(signal: AbortSignal, target: Abortable): void {
  const targets = subscribers.get(signal);
  if (targets?.delete(target) && targets.size === 0) {
    signal.removeEventListener("abort", notify);
  }
}
