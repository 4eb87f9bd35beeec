// Each feature under a filter that kills for any call which docs/deploy.md does not
// list for it, so that the list stays true.

import { copyPackage, lacks } from "../deploy/main_job.ts";
import {
  assert,
  burnUntil,
  busy,
  clockSteps,
  cpusAllowed,
  delay,
  interval,
  Itimer,
  load,
  MS,
  processCpuClock,
  resolution,
  sleep,
  sleepUntil,
  threadCpuClock,
  Timer,
  tuneThread,
  watchdog,
} from "../support/scope.ts";
import { lacksSeccomp, numbersOf } from "../support/seccomp.ts";
import {
  mayUsePriority,
  program,
  ROOT,
  tempDir,
  testUnless,
} from "../support/subprocess.ts";

/** What a running Deno needs for threads, memory, files and its event loop. */
const DENO_CALLS = `
  clone clone3 exit exit_group futex getpid gettid getrandom rseq sched_yield
  set_robust_list sigaltstack rt_sigreturn restart_syscall sched_getaffinity
  sched_getparam sched_getscheduler getrusage sysinfo membarrier
  brk madvise mmap mprotect mremap munmap pkey_mprotect
  close fcntl fstat getcwd getdents64 ioctl lseek newfstatat openat pread64 read
  readlink readlinkat statx write
  epoll_ctl epoll_pwait epoll_wait`.trim().split(/\s+/);

/** The calls of each row of the table, by the words of its first column. */
function documentedRows() {
  const page = Deno.readTextFileSync(`${ROOT}/docs/deploy.md`);
  const [table] = /^\| For +\| System calls[^]*?\n\n/m.exec(page);
  return new Map(
    table.trim().split("\n").slice(2).map((row) => {
      const [, feature, calls] = row.split("|");
      return [feature.trim(), calls.match(/(?<=`)\w+(?=`)/g)];
    }),
  );
}

const ROWS = documentedRows();
const ALWAYS = ["Any timer", "Starting under any filter"];
const SLICE = "Optional: a short slice, and `priority`";

async function useTimers() {
  await sleep(1);
  using timer = new Timer({ clock: "boottime" });
  timer.set({ value: 1, interval: 1 });
  await timer.wait();
  timer.get();
}

async function useFastTicker() {
  using ticker = interval(5);
  const tick = ticker.wait();
  await delay(1);
  // For long enough that the reader stops the timer's reminders.
  busy(200n * MS);
  await tick;
}

/** Each is [the rows that it needs besides those that all do, its use]. */
const FEATURES = {
  "a timer": [[], useTimers],
  "the embedded library": [["The embedded library"], async (copy) => {
    await (await import(`${copy}/mod.ts`)).sleep(1);
  }],
  "load()": [["`waitSync()` and `load()`"], () => load()],
  "waitSync()": [["`waitSync()` and `load()`"], () => {
    using timer = new Timer();
    timer.set({ value: 5 });
    timer.waitSync();
  }],
  "the wall clock": [["The wall clock"], async () => {
    using steps = clockSteps();
    steps.next();
    await sleepUntil(Date.now() + 5);
  }],
  "an Itimer": [["`Itimer`"], async () => {
    for (const kind of ["real", "virtual", "prof"]) {
      using itimer = new Itimer(kind);
      itimer.set({ value: 1, interval: 1 });
      await burnUntil(itimer.wait());
    }
  }],
  "a CPU clock": [["CPU clocks"], async () => {
    const named = [processCpuClock(Deno.pid), threadCpuClock()];
    for (const clock of ["process-cpu", "thread-cpu", ...named]) {
      using timer = new Timer({ clock });
      timer.set({ value: 1 });
      await burnUntil(timer.wait());
    }
  }],
  "resolution()": [["`resolution()`"], () => resolution("process-cpu")],
  "a snapshot": [[], () => {
    using timer = new Timer();
    timer.set({ value: 1000 });
    Timer.restore(timer.snapshot()).close();
  }],
  "a watchdog": [[], async () => {
    using dog = watchdog(5);
    await delay(10);
    while (dog.stalls === 0);
  }],
  "tuneThread()": [["`tuneThread()`"], () => tuneThread()[Symbol.dispose]()],
  "a fast ticker": [[], useFastTicker],
  "a fast ticker with a short slice": [[SLICE], useFastTicker],
  "a fast ticker that is woken directly": [
    [SLICE, "Optional: waking a tuned thread directly"],
    useFastTicker,
  ],
  "a priority": [
    ["`tuneThread()`", SLICE],
    (_, mayUsePriority) => {
      if (mayUsePriority) tuneThread({ priority: 1 })[Symbol.dispose]();
      else assert.throws(() => tuneThread({ priority: 1 }), { code: "EPERM" });
    },
  ],
  "a watchdog with a priority": [
    ["`tuneThread()`", SLICE],
    async (_, mayUsePriority) => {
      using dog = watchdog(5, { feed: "manual" });
      using _tuning = tuneThread(mayUsePriority ? { priority: 1 } : {});
      while (dog.stalls === 0) await delay(5);
    },
  ],
  "a choice of CPUs": [["`tuneThread()`", "Optional: `cpus`"], () => {
    tuneThread({ cpus: [Number.parseInt(cpusAllowed())] })[Symbol.dispose]();
  }],
};

/** The filter begins once Deno has started, and before the library is loaded. */
async function runWith(calls, use) {
  using dir = tempDir();
  await copyPackage(dir.path, ["mod.ts", "src"]);
  const allow = numbersOf([...DENO_CALLS, ...calls]).map((
    call,
  ) => [call, call]);
  const body = `async (filter, copy, ...args) => {
    const { install } = await import("${
    import.meta.resolve("../support/seccomp.ts")
  }");
    await import(copy + "/mod.ts");
    startDenoSignals();
    install(filter);
    await (${use})(copy, ...args);
  }`;
  const args = [{ allow }, `file://${dir.path}`, mayUsePriority()];
  // In a folder of its own, in case it leaves a core dump.
  return await program(body, { args, cwd: dir.path }).ends();
}

const callsOf = (rows) =>
  [...ALWAYS, ...rows].flatMap((row) =>
    ROWS.get(row) ?? assert.fail(`deploy.md has no row "${row}"`)
  );
const skip = lacksSeccomp() || lacks("cc");

for (const [feature, [rows, use]] of Object.entries(FEATURES)) {
  testUnless(skip, `${feature} needs only the documented calls`, async () => {
    const { code, signal, stderr } = await runWith(callsOf(rows), use);
    assert.deepEqual({ code, signal }, { code: 0, signal: null }, stderr);
  });
}

testUnless(skip, "a call that is left off the list kills", async () => {
  const calls = callsOf([]).filter((call) => call !== "timer_delete");
  assert.equal((await runWith(calls, useTimers)).signal, "SIGSYS");
});

Deno.test("every row of the documented calls is tried", () => {
  const tried = Object.values(FEATURES).flatMap(([rows]) => rows);
  assert.deepEqual(new Set([...ALWAYS, ...tried]), new Set(ROWS.keys()));
});
