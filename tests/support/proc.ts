// What /proc says about this process.

const list = (path) => Array.from(Deno.readDirSync(path), ({ name }) => name);

/** A thread or a descriptor may go away between the listing and the reading. */
function orNothing(read) {
  try {
    return read();
  } catch (error) {
    if (error.code === "ENOENT" || error.code === "ESRCH") return "";
    throw error;
  }
}

export function kernelTimers(pid = "self") {
  return Deno.readTextFileSync(`/proc/${pid}/timers`).split(/^ID: /m).slice(1);
}

export function descriptors() {
  return new Map(
    list("/proc/self/fd")
      .map((
        fd,
      ) => [
        Number(fd),
        orNothing(() => Deno.readLinkSync(`/proc/self/fd/${fd}`)),
      ])
      .filter(([, target]) => target !== "" && !target.startsWith("/proc/")),
  );
}

/** A tuned thread has two, and a deadline on the wall clock adds one. */
export function countTimerfds() {
  return [...descriptors().values()].filter((each) => /timerfd/.test(each))
    .length;
}

export function threads() {
  return new Map(
    list("/proc/self/task").map((id) => [
      Number(id),
      orNothing(() => Deno.readTextFileSync(`/proc/self/task/${id}/comm`))
        .trim(),
    ]),
  );
}

function threadsNamed(wanted) {
  return [...threads()].filter(([, name]) => name === wanted).map(([id]) => id);
}

export const readerThreads = () => threadsNamed("ktimer-reader");
export const watchdogThreads = () => threadsNamed("ktimer-watchdog");

/**
 * Leaves out what only Deno makes: its thread pools and cache files, which come and
 * go, and the epoll and eventfd that it leaks when it ends a module in mid-await.
 */
export function resources() {
  const names = [...threads().values()];
  return {
    timers: kernelTimers().length,
    descriptors: [...descriptors().values()]
      .filter((target) => !/_cache_|\[event(poll|fd)\]/.test(target))
      .map((target) => target.replace(/:\[\d+\]/, "")).sort(),
    threads: names.filter((name) => /^(ktimer|worker-)/.test(name)).length,
  };
}

export function statusField(name, path = "/proc/self/status") {
  const pattern = new RegExp(`^${name}:\\s*(\\S+)`, "m");
  return pattern.exec(Deno.readTextFileSync(path))[1];
}

export function cpusAllowed() {
  return statusField("Cpus_allowed_list", "/proc/thread-self/status");
}

export function readerStatus(name) {
  return statusField(name, `/proc/self/task/${readerThreads()[0]}/status`);
}

/** Whether the reader is asleep, with no signal left to pass on. */
export function isReaderIdle() {
  return /^0+$/.test(readerStatus("SigPnd")) && readerStatus("State") === "S";
}

/** How many times the reader thread has gone back to sleep. */
export function readerWakeups() {
  return Number(readerStatus("voluntary_ctxt_switches"));
}

/**
 * Deno starts its signal thread and sockets by itself, soon after launch. Doing
 * so now keeps that out of a count, and from meeting a lowered limit.
 */
export function startDenoSignals() {
  Deno.addSignalListener("SIGUSR2", () => {});
}
