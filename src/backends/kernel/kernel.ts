import type { Backend } from "../backend.ts";
import {
  ITIMER_CLOCKS,
  ITIMER_KINDS,
  watchesTask,
} from "../../time/clock_table.ts";
import { KernelAlarm, WatchingAlarm } from "./alarm.ts";
import { library } from "./loader/loader.ts";
import { openPort } from "./port.ts";
import { check, checkWide, readText, statusError } from "./status.ts";

const ITIMER_SIGNALS = {
  real: "SIGALRM",
  virtual: "SIGVTALRM",
  prof: "SIGPROF",
} as const;

/** The real thing. Nothing is loaded until a method is called. */
export const kernel: Backend = {
  isSimulated: false,

  now(clock) {
    return checkWide(library().native.ktimer_now(clock.code), "read clock");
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

  createTimer(clock, owner) {
    const port = openPort("create timer");
    const id = port.native.ktimer_create(port.id, clock.code);
    if (id >= 0) {
      const Kind = watchesTask(clock) ? WatchingAlarm : KernelAlarm;
      return new Kind(port, id, clock, owner);
    }
    const error = statusError(id, `create timer on the ${clock.label} clock`);
    if (error.syscall !== "read") throw error;
    // The reader has failed, and the event loop has yet to hear of it.
    port.fail(error);
    return kernel.createTimer(clock, owner);
  },

  createItimer(kind, owner) {
    const action = `create "${kind}" itimer`;
    const port = openPort(action);
    const code = ITIMER_KINDS.indexOf(kind);
    if (check(port.native.ktimer_prepare_itimer(code), action) === 1) {
      // See native/src/itimer_signal.rs: Deno's handler must go in before ours.
      const listener = () => {};
      Deno.addSignalListener(ITIMER_SIGNALS[kind], listener);
      Deno.removeSignalListener(ITIMER_SIGNALS[kind], listener);
    }
    const id = check(port.native.ktimer_create_itimer(port.id, code), action);
    return new KernelAlarm(port, id, ITIMER_CLOCKS[kind], owner);
  },
};

export function kernelRelease(): string {
  return readText(library().native.ktimer_kernel_release, "name the kernel");
}

/** RLIMIT_SIGPENDING; the largest 64-bit integer means no limit. */
export function timerLimit(): bigint {
  return checkWide(library().native.ktimer_timer_limit(), "read timer limit");
}
