// Which tunings this process may use, found by trying each for a moment.

import { tuneThread } from "../api/tune_thread.ts";
import { MOST_CPUS } from "../backends/backend.ts";
import { TimerError } from "../errors/timer_error.ts";

const HIGHEST_PRIORITY = 99;

export interface Tunings {
  shortSlice: boolean;
  /** Zero if it may use none. */
  highestPriority: number;
  cpus: number[];
}

function attempt(
  options: Parameters<typeof tuneThread>[0],
): { shortSlice: boolean } | null {
  try {
    const tuning = tuneThread(options);
    tuning[Symbol.dispose]();
    return tuning;
  } catch (error) {
    if (error instanceof TimerError) return null;
    throw error;
  }
}

export function findTunings(): Tunings {
  let highestPriority = HIGHEST_PRIORITY;
  while (highestPriority > 0 && !attempt({ priority: highestPriority })) {
    highestPriority--;
  }
  const cpus: number[] = [];
  for (let cpu = 0; cpu < MOST_CPUS; cpu++) {
    if (attempt({ cpus: [cpu] })) cpus.push(cpu);
  }
  return {
    shortSlice: attempt({})?.shortSlice ?? false,
    highestPriority,
    cpus,
  };
}

export function describeTunings(
  { shortSlice, highestPriority, cpus }: Tunings,
): string[][] {
  return [
    [
      "Short slice",
      shortSlice
        ? "yes"
        : "no (it needs Linux 6.12, a normal scheduling policy, and no seccomp filter against it)",
    ],
    [
      "Priority",
      highestPriority > 0
        ? `1 to ${highestPriority}`
        : "no (it needs CAP_SYS_NICE or RLIMIT_RTPRIO, and no seccomp filter against it)",
    ],
    ["CPUs", cpus.join(",") || "cannot be chosen"],
  ];
}
