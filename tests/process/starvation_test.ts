// Timers on a CPU that busy processes share.

import {
  assert,
  cpusAllowed,
  descriptors,
  eventually,
  gridCheck,
  interval,
  libc,
  lowerLimit,
  MS,
  nextMessage,
  nudgerThreads,
  resources,
  RLIMIT,
  scheduling,
  sleep,
  startDenoSignals,
  startWorker,
  starve,
  tuneThread,
  untilNudged,
} from "../support/scope.ts";
import { isolatedTest, works } from "../support/subprocess.ts";

const [major, minor] = Deno.osRelease().split(".").map(Number);
const OPTIONS = {
  skip: (major - 6 || minor - 12) < 0 && "nudging needs Linux 6.12" ||
    !works("cat", "/proc/thread-self/schedstat") &&
      "this kernel keeps no schedstat",
};

for (const how of ["next", "waitSync"]) {
  isolatedTest(
    `a starved ${how}() loop is nudged, and nothing is left afterwards`,
    async (how) => {
      startDenoSignals();
      await sleep(1);
      const before = [resources(), scheduling(), cpusAllowed()];
      {
        await using _hogs = starve();
        await untilNudged(how);
        const { stdout } = new Deno.Command("ls", {
          args: ["-l", "/proc/self/fd"],
        }).outputSync();
        assert.doesNotMatch(new TextDecoder().decode(stdout), /timerfd/);
      }
      await eventually(() =>
        assert.deepEqual([resources(), scheduling(), cpusAllowed()], before)
      );
    },
    { ...OPTIONS, args: [how] },
  );
}

isolatedTest("a tuned Worker's nudgers end when it is terminated", async () => {
  await using _hogs = starve();
  const worker = startWorker(() =>
    void (async () => {
      tuneThread();
      await untilNudged("next");
      postMessage(null);
      for await (const _ of interval(1));
    })()
  );
  await nextMessage(worker);
  worker.terminate();
  await eventually(() => assert.equal(resources().threads, 0));
}, OPTIONS);

isolatedTest(
  "nudgers whose descriptors are taken away leave them alone",
  async () => {
    await using _hogs = starve();
    await untilNudged("next");
    const numbers = (name) =>
      [...descriptors()].filter(([, target]) => target.includes(name))
        .map(([fd]) => fd);
    const [taken, [devNull]] = [numbers("timerfd"), numbers("/dev/null")];
    for (const fd of taken) libc().dup2(devNull, fd);
    await eventually(() => assert.deepEqual(nudgerThreads(), []));
    await untilNudged("next");
    assert.deepEqual(taken.map((fd) => descriptors().get(fd)), [
      "/dev/null",
      "/dev/null",
    ]);
  },
  OPTIONS,
);

isolatedTest(
  "with no descriptor to spare, a starved loop goes on",
  async () => {
    startDenoSignals();
    await sleep(1);
    await using _hogs = starve();
    using _limit = { [Symbol.dispose]: lowerLimit(RLIMIT.NOFILE, 8) };
    const check = gridCheck(MS);
    for await (const tick of interval(1)) {
      check(tick);
      if (tick.count >= 500) break;
    }
  },
);
