import { TimerError } from "../errors/timer_error.ts";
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

export function substituteBackend(backend: Backend, action: string): void {
  if (substitute !== undefined) {
    throw new TimerError(
      `Cannot ${action}: another FakeClock or followFakeTimers() is in use; dispose of it first`,
      { code: "EBUSY" },
    );
  }
  substitute = backend;
}

/** Harmless twice, and once another has taken over. */
export function withdrawBackend(backend: Backend): void {
  if (substitute === backend) substitute = undefined;
}
