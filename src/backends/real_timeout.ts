// Timeouts that keep real time, whatever a test has done to setTimeout.
//
// node:test's mock.timers reaches inside even these imports. It leaves the class of
// their handles alone, so that is taken from the first real handle.

import { clearTimeout, setTimeout } from "node:timers";
import { LONGEST_TIMEOUT } from "./event_loop.ts";

export interface Timeout {
  ref(): unknown;
  close(): unknown;
}

type TimeoutClass = new (
  callback: () => void,
  milliseconds: number,
  args: undefined,
  repeats: boolean,
  isReferenced: boolean,
  /** Keeps it out of a test's sanitizer, from Deno 2.9. */
  isSystem: boolean,
) => Timeout;

let found: TimeoutClass | undefined;

function timeoutClass(): TimeoutClass | undefined {
  // In Node and Bun, the class cannot be used directly.
  if (found !== undefined || typeof Deno === "undefined") return found;
  const handle = setTimeout(() => {});
  clearTimeout(handle);
  if (handle.constructor.name !== "Timeout") return undefined;
  return found = handle.constructor as TimeoutClass;
}

// Now, before any test can mock it.
timeoutClass();

/** False only if setTimeout has been mocked ever since ktimer was imported. */
export function hasRealTimeouts(): boolean {
  return timeoutClass() !== undefined;
}

/** It does not keep the process alive until its `ref()` is called. */
export function startTimeout(
  callback: () => void,
  milliseconds: number,
): Timeout {
  const delay = Math.min(Math.max(1, milliseconds), LONGEST_TIMEOUT);
  const Real = timeoutClass();
  if (Real) return new Real(callback, delay, undefined, false, false, true);
  const plain = setTimeout(callback, delay).unref();
  return { ref: () => plain.ref(), close: () => clearTimeout(plain) };
}
