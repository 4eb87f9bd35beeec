// All that a test's subprocesses and Workers can name. A test imports from here
// too, so that a function means the same on both sides.

import * as scope from "./scope.ts";

export { default as assert } from "node:assert/strict";
export * from "../../mod.ts";
export * from "./calls.ts";
export * from "./churn.ts";
export * from "./drain.ts";
export * from "./invariants.ts";
export * from "./libc.ts";
export * from "./proc.ts";
export * from "./starvation.ts";
export * from "./time.ts";

/** A module that calls `body`, which must close over nothing but this scope. */
export function moduleOf(body, args = []) {
  const names = Object.keys(scope).join(", ");
  return `import { ${names} } from ${JSON.stringify(import.meta.url)};\n` +
    `await (${body})(...${JSON.stringify(args)});\n`;
}

export function startWorker(body, ...args) {
  const source = encodeURIComponent(moduleOf(body, args));
  return new Worker(`data:text/javascript,${source}`, { type: "module" });
}

export function nextMessage(worker) {
  return new Promise((resolve) =>
    worker.addEventListener("message", ({ data }) => resolve(data), {
      once: true,
    })
  );
}
