// The runtime's clocks, as far as a test's fakes leave them within reach.

import { MILLISECOND } from "../../time/nanos.ts";

// Sinon marks what it fakes with a `clock`. It does not fake marks, which are slower.
const readElapsed = "clock" in performance
  ? () => new PerformanceMark("ktimer").startTime
  : performance.now.bind(performance);

/** Bun's fakes work inside the runtime, and leave no real clock to read. */
function isClockHidden(): boolean {
  return Reflect.get(setTimeout, "clock") === true;
}

let latestUptime = 0n;

/** Nanoseconds since the thread started. It never goes back. */
export function readUptime(): bigint {
  if (!isClockHidden()) raiseUptime(BigInt(Math.round(readElapsed() * 1e6)));
  return latestUptime;
}

function raiseUptime(uptime: bigint): void {
  if (uptime > latestUptime) latestUptime = uptime;
}

/** While the clock is hidden, time moves on by the waits that have ended. */
export function noteWaited(since: bigint, milliseconds: number): void {
  if (!isClockHidden()) return;
  raiseUptime(since + BigInt(Math.ceil(Math.max(0, milliseconds) * 1e6)));
}

function isBuiltIn(candidate: () => unknown): boolean {
  return Function.prototype.toString.call(candidate).includes("[native code]");
}

/** Null while the date is faked. */
function findRealDate(): (() => bigint) | null {
  const [instant, { now }] = [globalThis.Temporal?.Now.instant, Date];
  if (instant && isBuiltIn(instant)) return () => instant().epochNanoseconds;
  // Node 22 has no Temporal, so its wall clock has whole milliseconds.
  return isBuiltIn(now) ? () => BigInt(now()) * MILLISECOND : null;
}

let readRealDate = findRealDate();

/** Nanoseconds since 1970. It is the fake date until a real one has been seen. */
export function readDate(): bigint {
  readRealDate ??= findRealDate();
  return readRealDate?.() ?? BigInt(Math.floor(Date.now())) * MILLISECOND;
}
