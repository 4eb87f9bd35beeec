// Two functions that Deno uses around its own timers. They are private, so they may go;
// the dispatcher then gives each delivery a task of its own.

import { isFields } from "../../arguments/checks.ts";
import { report } from "../../errors/report.ts";

function field(value: unknown, key: unknown): unknown {
  return isFields(value) ? Reflect.get(value, key as PropertyKey) : undefined;
}

function findInCore(name: string): ((argument?: unknown) => void) | null {
  const internals = field(Deno, field(Deno, "internal"));
  const found = field(field(internals, "core"), name);
  return typeof found === "function" ? found as () => void : null;
}

const findFatalReporter = () => findInCore("reportUnhandledException");

/**
 * It runs every pending microtask and nextTick callback. It throws what a handler of
 * uncaught errors has thrown, so it is of use only if that can be made fatal.
 */
export function findDrain(): (() => void) | null {
  return findFatalReporter() && findInCore("runNextTicks");
}

/**
 * Ends the thread with this error, as when one leaves Deno's own timers. `report` alone
 * would run the program's handlers a second time, and they might save it.
 */
export function reportFatal(error: unknown): void {
  (findFatalReporter() ?? report)(error);
}
