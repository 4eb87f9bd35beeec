import { activeBackend } from "../backends/active_backend.ts";
import type { Backend } from "../backends/backend.ts";
import type { ClockInfo } from "../time/clock_table.ts";

/** What differs between the entry points that share the helpers. */
export interface BackendProvider {
  backend(): Backend;
  /** Throws if the entry point does not have this clock. */
  checkClock(clock: ClockInfo, action: string): void;
}

export const MAIN: BackendProvider = {
  backend: activeBackend,
  checkClock() {},
};
