// Deno's own immediates and timeouts, whatever a test has done to them.
//
// node:test's mock.timers reaches inside even these imports. It leaves their
// classes alone, so each class is taken from the first real handle.

import {
  clearImmediate,
  clearTimeout,
  setImmediate,
  setTimeout,
} from "node:timers";

export interface Task {
  ref(): unknown;
  unref(): unknown;
}

export interface Timeout extends Task {
  close(): unknown;
}

type ImmediateClass = new (callback: () => void) => Task;
type TimeoutClass = new (
  callback: () => void,
  milliseconds: number,
  args: undefined,
  repeats: boolean,
  isReferenced: boolean,
  /** Keeps it out of a test's sanitizer, from Deno 2.9. */
  isSystem: boolean,
) => Timeout;

export const LONGEST_TIMEOUT = 2 ** 31 - 1;
/** Whether a user's test would report a pending timeout of ours as its own leak. */
export const SANITIZER_SEES_TIMEOUTS: boolean = typeof Deno !== "undefined" &&
  Deno.version.deno.startsWith("2.8.");

function classOf<Class, Handle extends object>(
  name: string,
  start: (callback: () => void) => Handle,
  cancel: (handle: Handle) => void,
): () => Class | undefined {
  let found: Class | undefined;
  return () => {
    // In Node and Bun, these classes cannot be used directly.
    if (found !== undefined || typeof Deno === "undefined") return found;
    const handle = start(() => {});
    cancel(handle);
    if (handle.constructor.name === name) found = handle.constructor as Class;
    return found;
  };
}

const immediateClass = classOf<ImmediateClass, ReturnType<typeof setImmediate>>(
  "Immediate",
  setImmediate,
  clearImmediate,
);
const timeoutClass = classOf<TimeoutClass, ReturnType<typeof setTimeout>>(
  "Timeout",
  setTimeout,
  clearTimeout,
);
immediateClass();

/** For a module that will need timeouts, to call before any test can mock them. */
export function secureTimeouts(): void {
  timeoutClass();
}

/** Stand-ins for immediates, if they have been mocked ever since the import. */
const unsent: (() => void)[] = [];
const STAND_IN: Task = {
  unref() {},
  ref() {
    const [callbacks, channel] = [unsent.splice(0), new MessageChannel()];
    channel.port1.onmessage = () => {
      callbacks.shift()?.();
      if (callbacks.length > 0) channel.port2.postMessage(null);
      else [channel.port1, channel.port2].forEach((port) => port.close());
    };
    channel.port2.postMessage(null);
  },
};

/**
 * Queues `callback` this many times, with all ticks and reactions run between.
 * Until the result's `ref()` is called, they wait for a turn of the event loop
 * that has other work, and neither cause one nor keep the process alive.
 */
export function queueImmediates(callback: () => void, times: number): Task {
  const Immediate = immediateClass();
  if (Immediate === undefined) {
    for (let index = 0; index < times; index++) unsent.push(callback);
    return STAND_IN;
  }
  // Deno calls into Rust whenever the last reference goes, so keep one till the end.
  const first = new Immediate(callback);
  for (let index = 1; index < times; index++) new Immediate(callback).unref();
  first.unref();
  return first;
}

export function eventLoopTurn(): Promise<void> {
  return new Promise((resolve) => queueImmediates(resolve, 1).ref());
}

/** It does not keep the process alive until its `ref()` is called. */
export function startTimeout(
  callback: () => void,
  milliseconds: number,
): Timeout {
  const delay = Math.min(Math.max(1, milliseconds), LONGEST_TIMEOUT);
  const Real = timeoutClass();
  if (Real) return new Real(callback, delay, undefined, false, false, true);
  const mocked = setTimeout(callback, delay).unref();
  return {
    ref: () => mocked.ref(),
    unref: () => mocked.unref(),
    close: () => clearTimeout(mocked),
  };
}
