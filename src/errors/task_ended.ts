import { TimerError } from "./timer_error.ts";

export function taskEnded(action: string): TimerError {
  return new TimerError(
    `Cannot ${action}: the process or thread whose CPU time it counts has ended; close the timer`,
    { code: "ESRCH" },
  );
}
