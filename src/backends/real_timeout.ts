// Timeouts that keep real time, whatever a test has done to setTimeout.
//
// Fakes may be installed before ktimer is imported or after it, and some reach into
// node:timers. So the real function is kept from the first time that it is seen.

import timers from "node:timers";
import { IS_DENO } from "../runtime.ts";
import { outsideContext } from "./async_context.ts";
import { LONGEST_TIMEOUT } from "./event_loop.ts";

export interface Timeout {
  ref(): unknown;
  close(): unknown;
}

type Start = (callback: () => void, milliseconds: number) => Timeout;

type DenoTimeoutClass = new (
  callback: () => void,
  milliseconds: number,
  args: undefined,
  repeats: boolean,
  isReferenced: boolean,
  /** Keeps it out of a test's sanitizer, from Deno 2.9. */
  isSystem: boolean,
) => Timeout;

/** Null while setTimeout is faked. */
function findRealStart(): Start | null {
  const { setTimeout, clearTimeout } = timers;
  const handle = setTimeout(() => {});
  clearTimeout(handle);
  if (!("_idleTimeout" in Object(handle))) return null;
  if (IS_DENO) {
    // Deno's mock.timers works inside setTimeout itself, but leaves this class alone.
    const Real = handle.constructor as DenoTimeoutClass;
    return (callback, delay) =>
      new Real(callback, delay, undefined, false, false, true);
  }
  return (callback, delay) => {
    const timeout = setTimeout(callback, delay).unref();
    return { ref: () => timeout.ref(), close: () => clearTimeout(timeout) };
  };
}

/** No library fakes this wait, but it is dearer, and cannot itself hold the process. */
function startAtomicWait(callback: () => void, delay: number): Timeout {
  const cell = new Int32Array(new SharedArrayBuffer(4));
  let holder: BroadcastChannel | undefined;
  const close = () => {
    Atomics.store(cell, 0, 1);
    Atomics.notify(cell, 0);
    holder?.close();
  };
  (async () => {
    await Atomics.waitAsync(cell, 0, 0, delay).value;
    if (Atomics.load(cell, 0) === 1) return;
    close();
    callback();
  })();
  const ref = () =>
    (holder ??= new BroadcastChannel("ktimer")).onmessage = () => {};
  return { ref, close };
}

let realStart = findRealStart();

/** It does not keep the process alive until its `ref()` is called. */
export function startTimeout(
  callback: () => void,
  milliseconds: number,
): Timeout {
  const delay = Math.min(Math.max(1, milliseconds), LONGEST_TIMEOUT);
  const start = (realStart ??= findRealStart()) ?? startAtomicWait;
  return outsideContext(() => start(callback, delay));
}
