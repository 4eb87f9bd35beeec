import type { Backend } from "../backends/backend.ts";
import { type Driver, driverOf } from "../driver/driver.ts";
import type { EntryOptions } from "../driver/entry.ts";
import { OwnTimerState } from "./own_timer_state.ts";
import { type TimerKind, TimerState } from "./timer_state.ts";

/** Returns the state of a new timer, which is disarmed. */
export function openTimer(
  backend: Backend,
  options: EntryOptions,
  kind: TimerKind,
  action: string,
): TimerState {
  // A ticker reports this from its loop instead.
  if (!("missed" in kind)) options.signal?.throwIfAborted();
  const driver = driverOf(backend, action);
  try {
    return openOn(driver, options, kind);
  } catch (error) {
    // It may have found that the connection had failed, and a new one will do.
    if (!driver.hasFailed) throw error;
    return openOn(driverOf(backend, action), options, kind);
  }
}

function openOn(
  driver: Driver,
  options: EntryOptions,
  kind: TimerKind,
): TimerState {
  const shares = kind.name !== "itimer" &&
    driver.connection.sharesTimer(options.clock);
  return new (shares ? TimerState : OwnTimerState)(driver, options, kind);
}
