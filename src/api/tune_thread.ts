import { activeBackend } from "../backends/active_backend.ts";
import type { TuningRequest } from "../backends/backend.ts";
import { type Driver, driverOf } from "../driver/driver.ts";
import { complaint, readInteger, readOptions } from "../arguments/checks.ts";

const ACTION = "tune thread";
const PRIORITIES = [1, 99] as const;
const CPUS = [0, 1023] as const;

/** Those that have not been disposed, oldest first. */
const requests = new WeakMap<Driver, readonly TuningRequest[]>();

/**
 * Makes the calling thread, the main one or a Worker, prompt on a loaded machine,
 * for timers made before the call and after. Disposing puts everything back.
 *
 * With no options it needs no privilege: the thread asks for a short scheduler
 * slice, and timers wake it directly instead of through ktimer's reader thread.
 *
 * A refusal is a {@linkcode TimerError} that names the cure, and changes nothing.
 * Where two calls overlap, the later one's options win while it lasts.
 *
 * @example
 * ```ts
 * import { interval, tuneThread } from "@ktimer/ktimer";
 *
 * using _tuning = tuneThread();
 * for await (const { count } of interval({ hertz: 1000 })) {
 *   if (count >= 10) break;
 * }
 * ```
 */
export function tuneThread(options?: {
  /**
   * A real-time priority (`SCHED_FIFO`) from 1 to 99, which needs `CAP_SYS_NICE`
   * or `RLIMIT_RTPRIO`. Children and new threads do not inherit it, and start at
   * nice 0 whatever this thread's nice value.
   */
  priority?: number;
  /** The CPUs that the thread may run on. Children and new threads inherit them. */
  cpus?: readonly number[];
}): Disposable & {
  /** Whether the kernel took a short scheduler slice (Linux 6.12 and newer). */
  readonly shortSlice: boolean;
} {
  const { priority, cpus } = readOptions(options, ["priority", "cpus"], ACTION);
  const request: TuningRequest = {
    ...(priority !== undefined &&
      { priority: readInteger(priority, PRIORITIES, ACTION, "priority") }),
    ...(cpus !== undefined && { cpus: readCpus(cpus) }),
  };
  const driver = driverOf(activeBackend(), ACTION);
  const current = () => requests.get(driver) ?? [];
  return {
    shortSlice: apply(driver, current(), request),
    [Symbol.dispose]() {
      if (driver.hasFailed || !current().includes(request)) return;
      apply(driver, current().filter((other) => other !== request));
    },
  };
}

/**
 * Only the `added` request can be refused. What the earlier ones asked for is left
 * out if it can no longer be had, as when the process has dropped its privileges.
 */
function apply(
  driver: Driver,
  earlier: readonly TuningRequest[],
  added?: TuningRequest,
): boolean {
  const all = added ? [...earlier, added] : earlier;
  const { priority, cpus }: TuningRequest = Object.assign({}, ...earlier);
  let refusal: unknown;
  for (const kept of [{ priority, cpus }, { cpus }, { priority }, {}]) {
    try {
      const isShort = driver.connection.threadControl?.tune(
        all.length > 0 ? { ...kept, ...added } : null,
      );
      driver.rearm();
      requests.set(driver, all);
      return isShort ?? false;
    } catch (error) {
      refusal = error;
    }
  }
  throw refusal;
}

function readCpus(value: unknown): number[] {
  if (!Array.isArray(value) || value.length === 0) {
    const problem =
      "cpus must be an array of at least one CPU number, such as [0]";
    throw new (Array.isArray(value) ? RangeError : TypeError)(
      complaint(ACTION, problem, value),
    );
  }
  return Array.from(
    value,
    (cpu) => readInteger(cpu, CPUS, ACTION, "each of cpus"),
  );
}
