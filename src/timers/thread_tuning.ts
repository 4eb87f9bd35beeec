// Decides how a thread is tuned. Calls of tuneThread() count first, the latest above the
// others. While there is none, a thread that has had a fast ticker is tuned automatically.

import type { TuningRequest } from "../backends/backend.ts";
import type { Driver } from "../driver/driver.ts";
import { ceiling, type Fraction, MILLISECOND } from "../time/nanos.ts";
import type { TimerState } from "./timer_state.ts";

/** A loaded machine delays a tick by milliseconds, which matters little to a slower ticker. */
const LONGEST_FAST_PERIOD = 50n * MILLISECOND;

/** Those that have not been withdrawn, oldest first. */
const requests = new WeakMap<Driver, readonly TuningRequest[]>();
const hadFastTicker = new WeakSet<Driver>();

/** Call it just before a ticker or a job takes this period, since tuning takes time. */
export function tuneIfFast(ticker: TimerState, period: Fraction): void {
  const { driver, isPunctual } = ticker;
  if (hadFastTicker.has(driver) || !isPunctual) return;
  if (ceiling(period) > LONGEST_FAST_PERIOD) return;
  hadFastTicker.add(driver);
  if (requestsOf(driver).length === 0) untune(driver);
}

/** Returns whether the slice is short. A refusal changes nothing. */
export function addRequest(driver: Driver, request: TuningRequest): boolean {
  const earlier = requestsOf(driver);
  const isShort = tune(driver, earlier, request);
  requests.set(driver, [...earlier, request]);
  return isShort;
}

/** Harmless twice. */
export function withdrawRequest(driver: Driver, request: TuningRequest): void {
  if (driver.hasFailed || !requestsOf(driver).includes(request)) return;
  const left = requestsOf(driver).filter((other) => other !== request);
  if (left.length > 0) tune(driver, left, {});
  else untune(driver);
  requests.set(driver, left);
}

function requestsOf(driver: Driver): readonly TuningRequest[] {
  return requests.get(driver) ?? [];
}

/**
 * Only the `added` request can be refused. What the earlier ones asked for is left
 * out if it can no longer be had, as when the process has dropped its privileges.
 */
function tune(
  driver: Driver,
  earlier: readonly TuningRequest[],
  added: TuningRequest,
): boolean {
  const { threadControl } = driver.connection;
  const { priority, cpus }: TuningRequest = Object.assign({}, ...earlier);
  let refusal: unknown;
  for (const kept of [{ priority, cpus }, { cpus }, { priority }, {}]) {
    try {
      const isShort = threadControl?.tune({ ...kept, ...added }) ?? false;
      driver.rearm();
      return isShort;
    } catch (error) {
      refusal = error;
    }
  }
  throw refusal;
}

function untune(driver: Driver): void {
  const to = hadFastTicker.has(driver) ? "automatic" : "original";
  driver.connection.threadControl?.untune(to);
  driver.rearm();
}
