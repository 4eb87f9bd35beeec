import { activeBackend } from "../backends/active_backend.ts";
import { MOST_CPUS, type TuningRequest } from "../backends/backend.ts";
import { driverOf } from "../driver/driver.ts";
import { complaint, readInteger, readOptions } from "../arguments/checks.ts";
import { addRequest, withdrawRequest } from "../timers/thread_tuning.ts";

const ACTION = "tune thread";
const PRIORITIES = [1, 99] as const;
const CPUS = [0, MOST_CPUS - 1] as const;

/**
 * Makes the calling thread, the main one or a Worker, prompt on a loaded machine,
 * for timers made before the call and after. Disposing goes back to what it had.
 *
 * With no options it needs no privilege: the thread asks for a short scheduler
 * slice, and timers wake it directly instead of through ktimer's reader thread. A
 * ticker or job with a period of 50 ms or less does that much by itself. So call this for
 * a {@linkcode Timer}, a sleep or a slower ticker, or to give one of the options.
 *
 * A refusal is a {@linkcode TimerError} that names the cure, and changes nothing.
 * Where two calls overlap, the later one's options win while it lasts.
 *
 * @example
 * ```ts
 * import { Timer, tuneThread } from "@ktimer/ktimer";
 *
 * using _tuning = tuneThread();
 * using timer = new Timer();
 * timer.set({ value: 1, interval: 1 });
 * for await (const { count } of timer) if (count >= 10) break;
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
  return {
    shortSlice: addRequest(driver, request),
    [Symbol.dispose]: () => withdrawRequest(driver, request),
  };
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
