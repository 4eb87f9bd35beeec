import type { ItimerKind } from "../../time/clock_table.ts";

const ITIMER_SIGNALS = {
  real: "SIGALRM",
  virtual: "SIGVTALRM",
  prof: "SIGPROF",
} as const;

/** See native/src/timers/itimer_signal.rs: Deno's handler must go in before ours. */
export function installDenoHandler(kind: ItimerKind): void {
  const signal = ITIMER_SIGNALS[kind];
  const listener = () => {};
  Deno.addSignalListener(signal, listener);
  if (Deno.pid !== 1) return Deno.removeSignalListener(signal, listener);
  // PID 1 ignores a signal that it does not handle. Deno now handles these, and
  // with no listener it would crash when it could not kill the process.
  for (const other of ["SIGHUP", "SIGINT", "SIGTERM"] as const) {
    Deno.addSignalListener(other, listener);
  }
}
