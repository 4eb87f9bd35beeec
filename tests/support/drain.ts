// Taking away the private function with which the dispatcher runs microtasks.

import assert from "node:assert/strict";
import { findDrain } from "../../src/backends/kernel/drain.ts";

/** The dispatcher's two ways to deliver. */
export const ROUTES = ["loop", "tasks"];

/** Call it before the thread's first timer. */
export function useRoute(route) {
  if (route === "tasks") {
    const internals = Deno[Deno.internal];
    internals.core = { ...internals.core, runNextTicks: undefined };
  }
  assert.equal(findDrain() === null, route === "tasks");
}
