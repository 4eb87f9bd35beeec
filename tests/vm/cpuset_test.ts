// tuneThread({ cpus }) in a cpuset that grows. Since Linux 6.2 the kernel remembers
// a thread's mask, so one that is left behind keeps the thread from the new CPUs.

import {
  assert,
  cpusAllowed,
  libc,
  lowerLimit,
  RLIMIT,
  sleep,
  statusField,
  tuneThread,
  watchdog,
  watchdogThreads,
} from "../support/scope.ts";
import { program, testUnless, works } from "../support/subprocess.ts";
import "./guest.ts";

const [major, minor] = Deno.osRelease().split(".").map(Number);
const FORGETS = (major < 6 || (major === 6 && minor < 2)) &&
  "it needs Linux 6.2";

/** Runs `body` in a cpuset, whose CPUs it can change by calling its first argument. */
function inCpuset(cpus, body, prefix = []) {
  const root = Deno.makeTempDirSync();
  assert.ok(works("mount", "-t", "cgroup2", "none", root));
  Deno.writeTextFileSync(`${root}/cgroup.subtree_control`, "+cpuset");
  const group = Deno.makeTempDirSync({ dir: root });
  Deno.writeTextFileSync(`${group}/cpuset.cpus`, cpus);
  // It is opened first, for a body that gives up root.
  const whole = `async () => {
    Deno.writeTextFileSync("${group}/cgroup.procs", String(Deno.pid));
    const file = Deno.openSync("${group}/cpuset.cpus", { write: true });
    await (${body})((cpus) => file.writeSync(new TextEncoder().encode(cpus)));
  }`;
  return program(whole, { prefix }).succeeds();
}

for (
  const [what, use] of Object.entries({
    "a tuning": () => tuneThread({ cpus: [0] })[Symbol.dispose](),
    "overlapping tunings": () => {
      using _plain = tuneThread();
      using _first = tuneThread({ cpus: [0] });
      using _second = tuneThread({ cpus: [0] });
      assert.throws(() => tuneThread({ cpus: [0, 1] }), { code: "EINVAL" });
    },
    "a refusal of CPUs": () =>
      assert.throws(() => tuneThread({ cpus: [0, 1] }), { code: "EINVAL" }),
    "a refusal of a priority": async () => {
      await sleep(1);
      lowerLimit(RLIMIT.RTPRIO, 0);
      libc().setuid(65534);
      assert.throws(() => tuneThread({ cpus: [0], priority: 1 }), {
        code: "EPERM",
      });
    },
  })
) {
  Deno.test(`after ${what}, a thread gains the CPUs that its cpuset does`, async () => {
    await inCpuset(
      "0",
      `async (resize) => {
        await (${use})();
        assert.equal(cpusAllowed(), "0");
        resize("0-1");
        assert.equal(cpusAllowed(), "0-1");
      }`,
    );
  });
}

testUnless(
  FORGETS,
  "when a cpuset grows, a tuned thread stays put and its watchdog does not",
  () =>
    inCpuset("0", (resize) => {
      const tuning = tuneThread({ cpus: [0] });
      using _dog = watchdog({ hours: 1 });
      assert.throws(() => tuneThread({ cpus: [0, 1] }), { code: "EINVAL" });
      resize("0-1");
      const status = `/proc/self/task/${watchdogThreads()[0]}/status`;
      assert.equal(statusField("Cpus_allowed_list", status), "0-1");
      assert.equal(cpusAllowed(), "0");
      tuning[Symbol.dispose]();
      assert.equal(cpusAllowed(), "0-1");
    }),
);

testUnless(
  FORGETS,
  "a thread keeps a mask of its own, and its watchdog gets that",
  () =>
    inCpuset("0-1", (resize) => {
      assert.throws(() => tuneThread({ cpus: [0, 2] }), { code: "EINVAL" });
      const tuning = tuneThread({ cpus: [0] });
      using _dog = watchdog({ hours: 1 });
      tuning[Symbol.dispose]();
      // The mask now covers the whole cpuset, and a refusal must still keep it.
      resize("1");
      assert.throws(() => tuneThread({ cpus: [0] }), { code: "EINVAL" });
      resize("0-1");
      const status = `/proc/self/task/${watchdogThreads()[0]}/status`;
      assert.equal(statusField("Cpus_allowed_list", status), "1");
      assert.equal(cpusAllowed(), "1");
    }, ["taskset", "2"]),
);
