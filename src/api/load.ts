import { isSubstituted } from "../backends/active_backend.ts";
import { kernel } from "../backends/kernel/kernel.ts";
import { loadLibrary, readPath } from "../backends/kernel/loader/loader.ts";
import { rehearse } from "../core/rehearse.ts";

/**
 * Loads the native library now, from `library` if it is given, and does all the
 * other work of first use, so that the first timer is as prompt as the rest. This
 * is optional. Call it before any timer or clock reading, in each Worker as well.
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
  if (!isSubstituted()) rehearse(kernel);
}
