import type { Backend } from "./backend.ts";
import { kernel } from "./kernel/kernel.ts";

let substitute: Backend | undefined;

/** Serves clock readings and new timers. A timer keeps the one it began with. */
export function activeBackend(): Backend {
  return substitute ?? kernel;
}

export function isSubstituted(): boolean {
  return substitute !== undefined;
}

export function substituteBackend(backend: Backend | undefined): void {
  substitute = backend;
}
