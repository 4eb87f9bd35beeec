// Hearing an abort without being a listener.
//
// A listener can be silenced by an earlier one, and it makes Deno keep the process
// alive for an AbortSignal.timeout() once anything else has listened too. So this
// adds an abort algorithm, as Deno's own fetch and streams do: one for each signal,
// however many timers share it.

export interface Abortable {
  abort(reason: unknown): void;
}

interface Subscription {
  readonly targets: Set<Abortable>;
  waits: number;
  readonly stop: () => void;
}

type AlgorithmMethod = (this: AbortSignal, algorithm: () => void) => void;

function internalMethod(name: string): AlgorithmMethod | undefined {
  const { prototype } = AbortSignal;
  const key = Object.getOwnPropertySymbols(prototype)
    .find(({ description }) => description === name);
  return key && Reflect.get(prototype, key);
}

const addAlgorithm = internalMethod("[[add]]");
const removeAlgorithm = internalMethod("[[remove]]");
const subscriptions = new WeakMap<AbortSignal, Subscription>();

/** Returns a function that stops it. */
function hear(signal: AbortSignal, notify: () => void): () => void {
  if (addAlgorithm && removeAlgorithm) {
    addAlgorithm.call(signal, notify);
    return () => removeAlgorithm.call(signal, notify);
  }
  // Those methods are not public. Nobody else can listen to a derived signal.
  const derived = AbortSignal.any([signal]);
  const methods = EventTarget.prototype;
  methods.addEventListener.call(derived, "abort", notify);
  return () => methods.removeEventListener.call(derived, "abort", notify);
}

function keepsTimeoutAlive(): void {}

/**
 * The target must unsubscribe when it ends, also by this abort. A timeout that
 * will end a wait keeps the process alive; one that will close a timer does not.
 */
export function subscribe(
  signal: AbortSignal,
  target: Abortable,
  isWait = false,
): void {
  let subscription = subscriptions.get(signal);
  if (subscription === undefined) {
    const targets = new Set<Abortable>();
    const stop = hear(signal, () => {
      for (const each of targets) each.abort(signal.reason);
    });
    subscriptions.set(signal, subscription = { targets, waits: 0, stop });
  }
  subscription.targets.add(target);
  if (isWait && subscription.waits++ === 0) {
    signal.addEventListener("abort", keepsTimeoutAlive);
  }
}

export function unsubscribe(
  signal: AbortSignal,
  target: Abortable,
  isWait = false,
): void {
  const subscription = subscriptions.get(signal);
  if (!subscription?.targets.delete(target)) return;
  if (isWait && --subscription.waits === 0) {
    signal.removeEventListener("abort", keepsTimeoutAlive);
  }
  if (subscription.targets.size > 0) return;
  subscription.stop();
  subscriptions.delete(signal);
}
