// Deno's own function for running every pending microtask and nextTick callback, which
// it calls between two of its timers. It is private, so it may go; the dispatcher then
// gives each delivery a task of its own.

import { isFields } from "../../arguments/checks.ts";

function field(value: unknown, key: unknown): unknown {
  return isFields(value) ? Reflect.get(value, key as PropertyKey) : undefined;
}

export function findDrain(): (() => void) | null {
  const internals = field(Deno, field(Deno, "internal"));
  const found = field(field(internals, "core"), "runNextTicks");
  return typeof found === "function" ? found as () => void : null;
}
