import { isSubstituted } from "../backends/active_backend.ts";
import { kernel } from "../backends/kernel/kernel.ts";
import { loadLibrary, readPath } from "../backends/kernel/loader/loader.ts";
import { BuiltInPromise } from "../timers/built_in_promise.ts";
import { intervalAt } from "./interval.ts";
import { sleepAt } from "./sleep.ts";
import { Timer } from "./timer.ts";
import { type BackendProvider, MAIN } from "./backend_provider.ts";

/**
 * V8 compiles a function a second time after about eight calls. The ticks are slow
 * enough for cold code to keep up, and so take the path that most real ones do.
 */
const REHEARSAL = { ticks: 10, period: { milliseconds: 1 } };

let isRehearsed = false;

/**
 * Loads the native library now, from `library` if it is given, and does all the
 * other work of first use, so that the first timer is as prompt as the rest. This
 * is optional. Call it before any timer or clock reading, in each Worker as well.
 * Some of the work goes on after it returns, and holds the process for about 12 ms.
 *
 * A path that fails is an error, never a reason to look elsewhere. Without one,
 * the order is `KTIMER_LIBRARY` (only if that variable is already granted), the
 * file beside the module, and the embedded copy. Under a fake clock it loads
 * nothing, and keeps the path for the first real timer.
 *
 * @example
 * ```ts
 * import { load } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * assert.throws(() => load("/opt/missing/libktimer.so"), { name: "TimerError" });
 * load();
 * ```
 */
export function load(library?: string | URL): void {
  const path = library === undefined ? undefined : readPath(library);
  loadLibrary(path, isSubstituted());
  if (isSubstituted() || isRehearsed) return;
  isRehearsed = true;
  // Whatever has run out, the first real timer will say so.
  rehearse().catch(() => {});
}

/**
 * Runs each kind of wait, so that its code is compiled. The waits hold the process,
 * since a tick that came as the event loop ran dry would repeat "beforeExit".
 */
async function rehearse(): Promise<void> {
  const { ticks, period } = REHEARSAL;
  // A fake clock may have taken over by the later waits.
  const provider: BackendProvider = { ...MAIN, backend: () => kernel };
  const timer = new Timer();
  try {
    timer.set({ value: { microseconds: 100 }, interval: period });
    timer.waitSync();
    // A fast ticker would tune the thread, so all but one tick come from the timer.
    const ticker = intervalAt(provider, { hours: 1 }, { immediate: true });
    const first = ticker.next().finally(() => ticker.close());
    await BuiltInPromise.all([first, sleepAt(provider, period, {})]);
    const loop = timer[Symbol.asyncIterator]();
    for (let tick = 0; tick < ticks; tick++) await loop.next();
  } finally {
    // No `using` here: Node 22 could not parse the file.
    timer.close();
  }
}
