import { activeBackend } from "../backends/active_backend.ts";
import { readInteger } from "../arguments/checks.ts";
import { readClock } from "../time/clock_table.ts";

/**
 * What a timer counts. `docs/guide.md` helps to choose.
 *
 * @example
 * ```ts
 * import { type Clock, now } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * const countsSuspend: Clock = "boottime";
 * assert.ok(now(countsSuspend) > 0n);
 * ```
 */
export type Clock =
  | "monotonic"
  | "realtime"
  | "boottime"
  | "tai"
  | "process-cpu"
  | "thread-cpu"
  | "realtime-alarm"
  | "boottime-alarm"
  | CpuClock;

/**
 * The CPU clock of one process or thread. It is opaque, and survives
 * `postMessage`.
 *
 * Once the process or thread has ended, a timer on its clock hands over any
 * expiration that is pending, and then fails with `ESRCH`.
 *
 * @example
 * ```ts
 * import { type CpuClock, now, threadCpuClock } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * const posted: CpuClock = structuredClone(threadCpuClock());
 * assert.ok(now(posted) > 0n);
 * ```
 */
export interface CpuClock {
  /** The kernel's id for the clock. */
  readonly id: number;
}

/**
 * Reads a clock, in nanoseconds (`clock_gettime`). The default is `"monotonic"`.
 *
 * @example
 * ```ts
 * import { now, sleep } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * const start = now();
 * await sleep(1);
 * assert.ok(now() - start >= 1_000_000n);
 * ```
 */
export function now(clock?: Clock): bigint {
  return activeBackend().now(readClock(clock, "read clock"));
}

/**
 * A clock's smallest step, in nanoseconds (`clock_getres`). Timers on CPU clocks
 * are coarser than this, since the kernel checks them at scheduler ticks, and ktimer
 * every 100 ms.
 *
 * @example
 * ```ts
 * import { resolution } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * assert.ok(resolution("realtime") >= 1n);
 * ```
 */
export function resolution(clock?: Clock): bigint {
  return activeBackend().resolution(readClock(clock, "read clock resolution"));
}

const PIDS = [1, 2 ** 31 - 1] as const;

/**
 * The CPU clock of a process, such as a child (`clock_getcpuclockid`). It counts
 * all the threads of that process, and none of its children.
 *
 * @example
 * ```ts
 * import { now, processCpuClock } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * assert.ok(now(processCpuClock(Deno.pid)) > 0n);
 * ```
 */
export function processCpuClock(pid: number): CpuClock {
  readInteger(pid, PIDS, "find CPU clock", "pid");
  return Object.freeze({ id: activeBackend().processClockId(pid) });
}

/**
 * The CPU clock of the calling thread (`pthread_getcpuclockid`). A Worker posts
 * it to whoever watches it, and needs the FFI permission for this call.
 *
 * @example
 * ```ts
 * import { now, threadCpuClock } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * const before = now("thread-cpu");
 * assert.ok(now(threadCpuClock()) >= before);
 * ```
 */
export function threadCpuClock(): CpuClock {
  return Object.freeze({ id: activeBackend().threadClockId() });
}
