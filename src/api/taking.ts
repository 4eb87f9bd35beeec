// The three ways to take one expiration, which timers and tickers share.

import type { TimerState } from "../timers/timer_state.ts";
import { BuiltInPromise } from "../timers/built_in_promise.ts";
import { SingleWait } from "../timers/promised_waits.ts";
import { waitBlocking } from "../timers/wait_blocking.ts";
import { readOptions, readSignal } from "../arguments/checks.ts";
import type { Tick } from "../time/expiration.ts";
import { NEVER } from "../time/nanos.ts";
import { readWait } from "./times.ts";

const ACTION = "wait for timer";
const TIMEOUT = { action: ACTION, name: "timeout" };
const WAIT_OPTIONS = ["signal"] as const;
const WAIT_SYNC_OPTIONS = ["timeout"] as const;

/** Not async: the extra hops would let other code run after the take. */
export function wait(
  state: TimerState,
  holder: object,
  options: unknown,
): Promise<Tick> {
  try {
    const { signal } = readOptions(options, WAIT_OPTIONS, ACTION);
    return new SingleWait(state, holder, readSignal(signal, ACTION)).result
      .promise;
  } catch (error) {
    return BuiltInPromise.reject(error);
  }
}

export function waitSync(
  state: TimerState,
  options: unknown,
): Tick | null {
  const { timeout } = readOptions(options, WAIT_SYNC_OPTIONS, ACTION);
  const nanos = timeout === undefined
    ? NEVER
    : readWait(timeout, state.driver.backend, TIMEOUT);
  state.checkAwaitable();
  return waitBlocking(state, nanos);
}

export function poll(state: TimerState): Tick | null {
  state.checkOpen("poll timer");
  return state.poll();
}
