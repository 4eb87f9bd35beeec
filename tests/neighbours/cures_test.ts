// An error's cure fits its cause, also when a sandbox is the cause.

import { statusError } from "../../src/backends/kernel/status.ts";
import { ERRNO } from "../../src/errors/timer_error.ts";
import { assert, Timer, tuneThread } from "../support/scope.ts";
import { lacksSeccomp, under } from "../support/seccomp.ts";
import { isolatedTest } from "../support/subprocess.ts";

const skip = lacksSeccomp();

for (
  const [code, cure] of [["EPERM", "CAP_WAKE_ALARM"], ["EOPNOTSUPP", "RTC"]]
) {
  isolatedTest(
    `timer_create's ${code} advises ${cure} for alarm clocks alone`,
    (code, cure) => {
      for (
        const clock of ["monotonic", "realtime", "boottime", "process-cpu"]
      ) {
        assert.throws(() => new Timer({ clock }), {
          code,
          message: /^(?!.*alarm).*seccomp/i,
        });
      }
      for (const clock of ["realtime-alarm", "boottime-alarm"]) {
        assert.throws(() => new Timer({ clock }), {
          code,
          message: new RegExp(cure),
        });
      }
    },
    {
      skip,
      args: [code, cure],
      prefix: under({ refuse: { timer_create: ERRNO[code] } }),
    },
  );
}

isolatedTest("a tuning that a filter refuses names the filter", () => {
  for (const options of [{ priority: 1 }, { cpus: [0] }]) {
    assert.throws(() => tuneThread(options), {
      code: "EPERM",
      message: /seccomp/,
    });
  }
}, {
  skip,
  prefix: under({
    refuse: { sched_setattr: ERRNO.EPERM, sched_setaffinity: ERRNO.EPERM },
  }),
});

Deno.test("a call's usual cure is not given for another cause", () => {
  const indexOf = (syscall) =>
    Array.from(
      { length: 64 },
      (_, index) => statusError(-(index << 16 | 1), "").syscall,
    ).indexOf(syscall);
  for (
    const [syscall, code, cure] of [
      ["pthread_create", "EAGAIN", /RLIMIT_NPROC/],
      ["pthread_create", "EPERM", /seccomp/],
      ["pthread_create", "ENOMEM", /out of memory/],
      ["open", "ENOENT", /mount it/],
      ["open", "EACCES", /security policy/],
      ["open", "EMFILE", /RLIMIT_NOFILE/],
      ["open", "ENFILE", /fs.file-max/],
      ["open", "ENOMEM", /out of memory/],
      ["read", "EBADF", /closed its descriptor/],
      ["read", "EPERM", /seccomp/],
    ]
  ) {
    const status = -(indexOf(syscall) << 16 | ERRNO[code]);
    assert.match(statusError(status, "try").message, cure);
  }
});
