import type { Backend } from "../backend.ts";
import { library } from "./loader/loader.ts";
import { KernelConnection } from "./connection.ts";
import { check, checkWide, readText } from "./status.ts";
import type { Native } from "./symbols.ts";

let read: Native["ktimer_now"] | undefined;

/** The real thing. Nothing is loaded until a method is called. */
export const kernel: Backend = {
  now(clock) {
    const reading = (read ??= library().native.ktimer_now)(clock.code);
    return reading < 0n ? checkWide(reading, "read clock") : reading;
  },

  resolution(clock) {
    const result = library().native.ktimer_resolution(clock.code);
    return checkWide(result, "read clock resolution");
  },

  origin(clock) {
    const { native } = library();
    return readText(
      (out, length) => native.ktimer_clock_origin(clock.code, out, length),
      `identify the ${clock.label} clock`,
    );
  },

  processClockId(pid) {
    const status = library().native.ktimer_process_clock(pid);
    return -check(status, `find the CPU clock of process ${pid}`);
  },

  threadClockId() {
    return -check(library().native.ktimer_thread_clock(), "find CPU clock");
  },

  connect(listener, action) {
    return new KernelConnection(library().native, listener, action);
  },
};

export function kernelRelease(): string {
  return readText(library().native.ktimer_kernel_release, "name the kernel");
}

/** RLIMIT_SIGPENDING; the largest 64-bit integer means no limit. */
export function timerLimit(): bigint {
  return checkWide(library().native.ktimer_timer_limit(), "read timer limit");
}
