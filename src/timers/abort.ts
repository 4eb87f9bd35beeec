// Hearing an abort without being a listener.
//
// A listener can be silenced by an earlier one, and it makes Deno keep the process
// alive for an AbortSignal.timeout() once anything else has listened too. So this
// adds an abort algorithm, as Deno's own fetch and streams do: one for each signal,
// however many timers share it.
//
// Libraries such as happy-dom replace the global classes at any time, so a signal's
// own class decides how it is heard, and no global is consulted.

export interface Abortable {
  abort(reason: unknown): void;
}

interface Subscription {
  readonly targets: Set<Abortable>;
  waits: number;
  readonly stop: () => void;
}

/** Returns a function that stops it. */
type Hear = (signal: AbortSignal, notify: () => void) => () => void;
type AlgorithmMethod = (this: AbortSignal, algorithm: () => void) => void;

const subscriptions = new WeakMap<AbortSignal, Subscription>();
/** By the signal's prototype. */
const ways = new WeakMap<object, Hear>();

function hear(signal: AbortSignal, notify: () => void): () => void {
  const prototype: object = Object.getPrototypeOf(signal) ?? signal;
  let way = ways.get(prototype);
  if (way === undefined) {
    way = byAlgorithm(prototype) ?? byDerivedSignal(signal) ?? byListener;
    ways.set(prototype, way);
  }
  return way(signal, notify);
}

function internalMethod(
  prototype: object | null,
  name: string,
): AlgorithmMethod | undefined {
  if (prototype === null) return undefined;
  const key = Object.getOwnPropertySymbols(prototype)
    .find(({ description }) => description === name);
  return key
    ? Reflect.get(prototype, key)
    : internalMethod(Object.getPrototypeOf(prototype), name);
}

/** Only Deno's signals have these methods, and they are not public. */
function byAlgorithm(prototype: object): Hear | undefined {
  const add = internalMethod(prototype, "[[add]]");
  const remove = internalMethod(prototype, "[[remove]]");
  if (!add || !remove) return undefined;
  return (signal, notify) => {
    add.call(signal, notify);
    return () => remove.call(signal, notify);
  };
}

/** Nobody else can listen to a derived signal. */
function byDerivedSignal(sample: AbortSignal): Hear | undefined {
  const Signal = sample.constructor as typeof AbortSignal;
  if (!derivesWithoutListening(Signal)) return undefined;
  // EventTarget's methods, since Deno's overrides would keep a timeout alive.
  const methods: EventTarget = Object.getPrototypeOf(Signal.prototype);
  // One for each signal, since a signal may hold on to all that derive from it.
  const derivedFrom = new WeakMap<AbortSignal, AbortSignal>();
  return (signal, notify) => {
    const derived = derivedFrom.get(signal) ?? Signal.any([signal]);
    derivedFrom.set(signal, derived);
    methods.addEventListener.call(derived, "abort", notify);
    return () => methods.removeEventListener.call(derived, "abort", notify);
  };
}

/** A library's `any()` may itself add a listener, which nothing could remove. */
function derivesWithoutListening(Signal: typeof AbortSignal): boolean {
  let listens = false;
  try {
    const trial = Signal.any([]);
    const value = () => listens = true;
    Signal.any([Object.defineProperty(trial, "addEventListener", { value })]);
    return !listens;
  } catch {
    return false;
  }
}

/** The last resort. It captures, so that it runs before ordinary listeners. */
function byListener(signal: AbortSignal, notify: () => void): () => void {
  const options = { capture: true };
  // Anyone can dispatch an event of that name.
  const listener = (): void => void (signal.aborted && notify());
  signal.addEventListener("abort", listener, options);
  return () => signal.removeEventListener("abort", listener, options);
}

function keepsTimeoutAlive(): void {}

/**
 * The target must unsubscribe when it ends, also by this abort. A timeout that
 * will end a wait keeps the process alive; one that will close a timer does not.
 */
export function subscribe(
  signal: AbortSignal,
  target: Abortable,
  ends: "wait" | "timer" = "timer",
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
  if (ends === "wait" && subscription.waits++ === 0) {
    signal.addEventListener("abort", keepsTimeoutAlive);
  }
}

export function unsubscribe(
  signal: AbortSignal,
  target: Abortable,
  ends: "wait" | "timer" = "timer",
): void {
  const subscription = subscriptions.get(signal);
  if (!subscription?.targets.delete(target)) return;
  if (ends === "wait" && --subscription.waits === 0) {
    signal.removeEventListener("abort", keepsTimeoutAlive);
  }
  if (subscription.targets.size > 0) return;
  subscription.stop();
  subscriptions.delete(signal);
}
