// Turns a native function's negative return value into an error with a cure.

import { errnoName, TimerError } from "../../errors/timer_error.ts";

/** In the order of `Call` in native/src/error.rs. A slash adds a detail. */
const CALLS = [
  "argument",
  "panic",
  "clock_gettime",
  "clock_getres",
  "clock_getcpuclockid",
  "clock_nanosleep",
  "timer_create",
  "timer_settime",
  "timer_gettime",
  "timer_getoverrun",
  "getitimer",
  "setitimer",
  "sigaction",
  "pipe",
  "signalfd",
  "pthread_create",
  "read",
  "open",
  "getrlimit",
  "uname",
  "sched_setattr",
  "sched_setaffinity",
  "timerfd_create",
  "open/boot id",
  "open/task",
  "napi",
];
const FIRST_SYSTEM_CALL = 2;

export const OUT_OF_DESCRIPTORS: string =
  "this process's limit on file descriptors, RLIMIT_NOFILE, is used up; " +
  "close some, or raise it with `ulimit -n` or systemd's LimitNOFILE=";

const REFUSED =
  "the kernel refused; check that it, and any seccomp filter, allows this call and clock";

const NO_SUCH_CLOCK =
  'this kernel lacks the clock, as gVisor lacks "tai" and the alarm clocks; use "monotonic", "realtime" or "boottime"';

/** On any other clock, these codes come from a seccomp filter. */
const ALARM_ADVICE: Readonly<Record<string, string>> = {
  "timer_create EOPNOTSUPP":
    "alarm clocks need a real-time clock (RTC) that can wake the machine, and none was found; " +
    'use "realtime" or "boottime" instead',
  "timer_create EPERM": "alarm clocks need the CAP_WAKE_ALARM capability; " +
    'grant it (AmbientCapabilities=CAP_WAKE_ALARM in systemd), or use "realtime" or "boottime"',
};

/** Looked up by call and code, then by code, then by call. */
const ADVICE: Readonly<Record<string, string>> = {
  "timer_create EAGAIN":
    "this user's limit on timers and queued signals, RLIMIT_SIGPENDING, is used up; " +
    "close some timers, or raise it with `ulimit -i` or systemd's LimitSIGPENDING=",
  "timer_create EINVAL": NO_SUCH_CLOCK,
  "clock_gettime EINVAL": NO_SUCH_CLOCK,
  "clock_getres EINVAL": NO_SUCH_CLOCK,
  "timerfd_create EINVAL":
    "this kernel does not report steps of the wall clock, as gVisor does not; " +
    'do without clockSteps() and stepBack: "rejoin"',
  "argument EBUSY":
    "a process has one itimer of each kind, and this kind is open, perhaps in a Worker; " +
    "close that one, or use a Timer",
  "getitimer EBUSY":
    "other native code has armed this kind of itimer; disarm it there, or use a Timer",
  "sigaction EBUSY":
    "other code, such as a profiler, handles, ignores or blocks this itimer's signal; stop that, or use a Timer",
  "argument EINVAL": "the native library does not know this clock or timer; " +
    "use a CPU clock only as processCpuClock() or threadCpuClock() returned it",
  "open ENOENT": "/proc could not be read; mount it",
  "open EIO":
    "/proc does not hold what Linux writes there; mount a real procfs",
  open:
    "/proc could not be read; mount it, and let any sandbox or security policy allow reading it",
  "open/boot id":
    "/proc is mounted, but hides the boot id, as subset=pid and gVisor do; mount it without subset=pid " +
    '(ProcSubset=all in systemd), or use an absolute "realtime" timer, whose snapshot needs none',
  "open/task":
    "/proc is mounted, but does not show that process or thread; mount one for this " +
    "pid namespace (unshare --mount-proc), without hidepid",
  sched_setattr:
    "a real-time priority needs the CAP_SYS_NICE capability or an RLIMIT_RTPRIO at least that high (`ulimit -r`), " +
    "a cgroup that has real-time runtime, and a seccomp filter, if any, that allows sched_getattr and sched_setattr; " +
    "grant that (in systemd: LimitRTPRIO=, SystemCallFilter=sched_setattr, and no RestrictRealtime=), " +
    "or leave priority out, as you must in gVisor",
  sched_setaffinity:
    "a seccomp filter or security policy forbids choosing CPUs; allow the call " +
    "(SystemCallFilter=sched_setaffinity in systemd), or leave cpus out",
  "sched_setaffinity EINVAL":
    "not all of cpus are online and in this process's cpuset; choose from Cpus_allowed_list in /proc/self/status",
  napi:
    "this runtime lacks Node-API's thread-safe functions; use a build of Deno that has them",
  read:
    "the thread that reads timer signals has failed, most likely because other code closed its descriptor; " +
    "create a new timer",
  panic: "the native library has a bug; please report it",
  "read EPERM": REFUSED,
  "read ENOSYS": REFUSED,
  "pthread_create EAGAIN":
    "no thread could be started; raise RLIMIT_NPROC with `ulimit -u` or systemd's TasksMax=, or free some memory",
  EMFILE: OUT_OF_DESCRIPTORS,
  ENFILE:
    "the system is out of file descriptors; close some, or raise fs.file-max",
  ENOMEM:
    "the kernel is out of memory; free some, or raise the cgroup's limit (MemoryMax= in systemd)",
  ESRCH:
    "there is no such process, or no such thread in this process; watch one that is still running",
};

/** An `action` on an alarm clock names it by its label, as in `"boottime-alarm"`. */
export function statusError(status: number, action: string): TimerError {
  const index = -status >> 16;
  const errno = -status & 0xffff;
  const call = CALLS[index];
  const code = errnoName(errno);
  const syscall = index >= FIRST_SYSTEM_CALL ? call?.split("/")[0] : undefined;
  const key = `${call} ${code}`;
  const advice = (action.includes('-alarm"') ? ALARM_ADVICE[key] : undefined) ??
    ADVICE[key] ?? ADVICE[code] ?? ADVICE[`${call}`] ?? REFUSED;
  const detail = syscall === undefined ? code : `${syscall}: ${code}`;
  return new TimerError(`Cannot ${action}: ${advice} (${detail})`, {
    code,
    errno,
    ...(syscall !== undefined && { syscall }),
  });
}

export function check(status: number, action: string): number {
  if (status < 0) throw statusError(status, action);
  return status;
}

export function checkWide(result: bigint, action: string): bigint {
  if (result < 0n) throw statusError(Number(result), action);
  return result;
}

/** Calls a native function that writes text. */
export function readText(
  write: (out: Uint8Array<ArrayBuffer>, length: number) => number,
  action: string,
): string {
  const out = new Uint8Array(4096);
  const length = check(write(out, out.length), action);
  return new TextDecoder().decode(out.subarray(0, length));
}
