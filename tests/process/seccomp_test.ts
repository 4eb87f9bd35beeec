// Under the seccomp filters of systemd and of containers.

import { ERRNO } from "../../src/errors/timer_error.ts";
import { copyPackage, mainJob } from "../deploy/main_job.ts";
import {
  assert,
  clockSteps,
  eventually,
  interval,
  Itimer,
  libc,
  nextMessage,
  readerThreads,
  scheduling,
  sleep,
  startWorker,
  Timer,
  tuneThread,
} from "../support/scope.ts";
import { CALL, lacksSeccomp, ranges, under } from "../support/seccomp.ts";
import {
  deno,
  isolatedTest,
  ROOT,
  tempDir,
  testUnless,
} from "../support/subprocess.ts";

const MIRRORED = ["@system-service", "~@privileged @resources", "@pkey"];
/** What those lines leave, by `systemd-analyze syscall-filter` of systemd 252. */
const ALLOWED = ranges({
  x86_64: `
    0-26 28-91 95-100 102 104 106-112 114-115 118-121 123-125 127-133 135
    137-138 140 143 145-152 157-158 162 186-202 204-211 213-226 228-235
    239-245 247-250 252-255 257-259 261-278 280-297 299 302-303 306-312
    315-316 318-319 322-334 424-427 434-437 439-441 449`,
  aarch64: `
    0-17 19-29 31-38 43-50 52-53 56-57 59 61-88 90 92-103 107-111 113-115
    120-121 123-139 141 143-144 148-150 152-158 160 163 165-169 172-223
    226-231 233-234 236 240 242-243 260-261 264 267-272 275-276 278-279
    281-293 424-427 434-437 439-441 449`,
});
// Deno calls this on its caches if it is root, which under the unit it never is.
if (Deno.uid() === 0) ALLOWED.push([CALL.fchown, CALL.fchown]);
const skip = lacksSeccomp();
const AS_SERVICE = {
  skip,
  prefix: under({ allow: ALLOWED, errno: ERRNO.EPERM }),
};
/** The unit without its SystemCallErrorNumber=, as systemd's default is. */
const KILLING = { skip, prefix: under({ allow: ALLOWED }) };

function serviceTest(name, body, options) {
  isolatedTest(`as a service, ${name}`, body, { ...AS_SERVICE, ...options });
  isolatedTest(`under a filter that kills, ${name}`, body, {
    ...KILLING,
    ...options,
  });
}

Deno.test("the filter in these tests is that of the example unit", () => {
  const unit = Deno.readTextFileSync(`${ROOT}/examples/ktimer.service`);
  assert.deepEqual(unit.match(/(?<=^SystemCallFilter=).*/gm), MIRRORED);
  assert.match(unit, /^SystemCallErrorNumber=EPERM$/m);
});

testUnless(
  skip,
  "the filters spare Deno, and refuse sched_setattr or kill for it",
  async () => {
    // In a folder of its own, in case it leaves a core dump.
    using dir = tempDir();
    const run = (code, { prefix }) =>
      deno(["eval", "--no-config", "-p", code], { prefix, cwd: dir.path });
    assert.equal(await run("1", KILLING).succeeds(), "1\n");
    const call =
      `Deno.dlopen("", { syscall: { parameters: ["i64", "i64", "i64", "i64"], result: "i64" } })
    .symbols.syscall(${CALL.sched_setattr}n, 0n, 0n, 0n)`;
    assert.equal(await run(call, AS_SERVICE).succeeds(), "-1n\n");
    assert.equal((await run(call, KILLING).ends()).signal, "SIGSYS");
  },
);

serviceTest("every kind of timer works", async () => {
  await sleep(1);
  for await (const { count } of interval(1)) if (count >= 3) break;
  using steps = clockSteps();
  steps.next();
  using timer = new Timer();
  timer.set({ value: 1, interval: 1 });
  await timer.wait();
  timer.waitSync();
  using restored = Timer.restore(timer.snapshot());
  await restored.wait();
  using itimer = new Itimer("real");
  itimer.set({ value: 1 });
  await itimer.wait();
});

serviceTest("a Worker has timers", async () => {
  const worker = startWorker(async () => {
    using tuning = tuneThread();
    await sleep(1);
    postMessage(tuning.shortSlice);
  });
  assert.equal(await nextMessage(worker), false);
  worker.terminate();
});

serviceTest(
  "the portable entry uses the kernel",
  async (path) => {
    const portable = await import(path);
    await portable.sleep(1);
    assert.equal(portable.timerSource(), "kernel");
  },
  { args: [import.meta.resolve("../../portable.ts")] },
);

testUnless(
  skip,
  "under a filter that kills, the embedded library loads",
  async () => {
    using dir = tempDir();
    await copyPackage(`${dir.path}/copy`, ["mod.ts", "src"]);
    const file = dir.write("app.js", mainJob("./copy/mod.ts"));
    const { prefix } = KILLING;
    assert.equal(
      await deno(["run", "--no-config", "--allow-ffi", file], { prefix })
        .succeeds(),
      "steady\n",
    );
  },
);

serviceTest(
  "tuning does what it may, and names the cure",
  async () => {
    {
      using tuning = tuneThread();
      assert.equal(tuning.shortSlice, false);
      for await (const { count } of interval(1)) if (count >= 3) break;
    }
    for (
      const [options, message] of [
        [
          { priority: 1 },
          /seccomp.*LimitRTPRIO=.*SystemCallFilter=sched_setattr/,
        ],
        [{ cpus: [0] }, /seccomp.*SystemCallFilter=sched_setaffinity/],
      ]
    ) {
      assert.throws(() => tuneThread(options), {
        name: "TimerError",
        code: "EPERM",
        message,
      });
    }
    await sleep(1);
  },
);

isolatedTest(
  "a call that killed the probing child is not tried again",
  async (support) => {
    const { install, killingFor } = await import(support);
    install(killingFor("timerfd_gettime"));
    const tune = () => {
      interval(1).close();
      tuneThread()[Symbol.dispose]();
      for (const options of [{ priority: 1 }, { cpus: [0] }]) {
        assert.throws(() => tuneThread(options), { code: "EPERM" });
      }
    };
    tune();
    // From here on, collecting another child kills this process.
    install(killingFor("wait4"));
    tune();
    const worker = startWorker(() => postMessage(tuneThread().shortSlice));
    assert.equal(await nextMessage(worker), false);
    worker.terminate();
  },
  { ...KILLING, args: [import.meta.resolve("../support/seccomp.ts")] },
);

isolatedTest(
  "under a container's filter, the reader keeps its short slice",
  async (getattr) => {
    await sleep(1);
    const fields = new BigUint64Array(6);
    await eventually(() => {
      const reader = BigInt(readerThreads()[0]);
      libc().syscall(
        BigInt(getattr),
        reader,
        fields,
        BigInt(fields.byteLength),
        0n,
      );
      assert.equal(fields[3], 100_000n);
    });
  },
  {
    skip: skip || (scheduling().slice === 0n && "it needs Linux 6.12"),
    args: [CALL.sched_getattr],
    prefix: under({
      refuse: {
        bpf: ERRNO.EPERM,
        keyctl: ERRNO.EPERM,
        mount: ERRNO.EPERM,
        reboot: ERRNO.EPERM,
      },
    }),
  },
);
