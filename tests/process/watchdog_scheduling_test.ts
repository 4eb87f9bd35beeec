// A watchdog under the scheduler settings that its thread inherits. Priorities are
// raised only in subprocesses, and every loop there ends by itself.

import { ERRNO } from "../../src/errors/timer_error.ts";
import {
  assert,
  busy,
  cpusAllowed,
  eventually,
  libc,
  lowerLimit,
  nextMessage,
  now,
  readerThreads,
  RLIMIT,
  SECOND,
  sleep,
  startDenoSignals,
  startWorker,
  tuneThread,
  watchdog,
  watchdogThreads,
} from "../support/scope.ts";
import { CALL, lacksSeccomp, under } from "../support/seccomp.ts";
import { program, testUnless, works } from "../support/subprocess.ts";

const [OTHER, FIFO, BATCH] = [0, 1, 3];
const NOT_ROOT = (Deno.uid() !== 0 || !works("chrt", "-f", "99", "true")) &&
  "it needs root, and real-time priority";
const ONE_CPU = ["taskset", "-c", cpusAllowed().match(/\d+$/)[0]];

/** The policy and priority of each watchdog's thread. */
function ranks() {
  return watchdogThreads().map((id) => {
    const stat = Deno.readTextFileSync(`/proc/self/task/${id}/stat`);
    return stat.split(" ").slice(39, 41).map(Number).reverse();
  });
}

/** A thread that is writing a line has its watchdog's name, so this waits that out. */
function bothHave(rank) {
  return eventually(() => assert.deepEqual(ranks(), [rank, rank]));
}

/** Holds the thread until the watchdog has found that out. */
function stall(dog) {
  const [before, end] = [dog.stalls, now() + 5n * SECOND];
  dog.feed();
  while (dog.stalls === before && now() < end);
  assert.ok(dog.stalls > before, "the stall was missed");
}

/** Not from the start, since under SCHED_IDLE a loaded machine might never load Deno. */
function chrt(policy) {
  const args = ["-p", ...policy.split(" "), String(Deno.pid)];
  assert.ok(new Deno.Command("chrt", { args }).outputSync().success);
}

function dropRoot() {
  const RLIMIT_NICE = 13;
  lowerLimit(RLIMIT_NICE, 0);
  lowerLimit(RLIMIT.RTPRIO, 0);
  libc().setuid(65534);
}

/** Runs a program that can name the above, and returns its complaints. */
async function run(body, { status = 0, ...options } = {}) {
  const { code, stderr } = await program(
    `async (...args) => {
      const [OTHER, FIFO] = [${OTHER}, ${FIFO}];
      ${ranks} ${bothHave} ${stall} ${chrt} ${dropRoot}
      await (${body})(...args);
    }`,
    options,
  ).ends();
  assert.equal(code, status, stderr);
  if (status !== 0) assert.match(stderr, /: unfed for \d+ ms/);
  return stderr.split("\n").filter((line) => line && !/: unfed for/.test(line));
}

function assertComplains(lines, causeAndCure) {
  assert.equal(lines.length, 1, lines.join("\n"));
  assert.match(lines[0], /^ktimer watchdog.*: may miss a stall, since/);
  assert.match(lines[0], causeAndCure);
}

/** As systemd's TimerSlackNSec= does. */
const WITH_SLACK = [
  "sh",
  "-c",
  'echo 50000000 > /proc/$$/timerslack_ns && exec "$@"',
  "sh",
];
const NO_SLACK = !works(...WITH_SLACK, "true") && "timer slack cannot be set";

testUnless(NO_SLACK, "timer slack does not hide a blocked thread", async () => {
  const lines = await run(
    () => {
      watchdog(300, { action: "exit" });
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10_000);
    },
    { prefix: WITH_SLACK, status: 124 },
  );
  assert.deepEqual(lines, []);
});

testUnless(
  NO_SLACK || NOT_ROOT,
  "only the library's threads lose their slack, and a priority does not bring it back",
  () =>
    run(async () => {
      const slackOf = (id) =>
        Number(Deno.readTextFileSync(`/proc/${id}/timerslack_ns`));
      using dog = watchdog(20, { feed: "manual" });
      assert.equal(slackOf(Deno.pid), 50_000_000);
      tuneThread({ priority: 1 })[Symbol.dispose]();
      stall(dog);
      const threads = () => [...readerThreads(), ...watchdogThreads()];
      await eventually(() => assert.deepEqual(threads().map(slackOf), [1, 1]));
    }, { prefix: WITH_SLACK }),
);

for (
  const [policy, rank] of Object.entries({
    "-f 1": [FIFO, 2],
    "-r 1": [FIFO, 2],
    "-R -f 98": [FIFO, 99],
    "-b 0": [BATCH, 0],
    "-i 0": [OTHER, 0],
  })
) {
  testUnless(
    NOT_ROOT,
    `under chrt ${policy} on one CPU, it writes its line and ends a loop`,
    async () => {
      const body = (policy, rank) => {
        chrt(policy);
        watchdog({ hours: 1 });
        assert.deepEqual(ranks(), [rank]);
        watchdog(50, { action: "exit" });
        busy(5n * SECOND, "thread-cpu");
      };
      const options = { args: [policy, rank], prefix: ONE_CPU, status: 124 };
      assert.deepEqual(await run(body, options), []);
    },
  );
}

testUnless(
  NOT_ROOT,
  "it stays one above tuneThread(), called before or after, until that is disposed",
  async () => {
    const lines = await run(async () => {
      using before = watchdog(20, { feed: "manual" });
      const low = tuneThread({ priority: 3 });
      using after = watchdog(20, { feed: "manual" });
      await bothHave([FIFO, 4]);
      const high = tuneThread({ priority: 7 });
      await bothHave([FIFO, 8]);
      [before, after].forEach(stall);
      using _plain = tuneThread();
      dropRoot();
      high[Symbol.dispose]();
      await bothHave([FIFO, 4]);
      low[Symbol.dispose]();
      await bothHave([OTHER, 0]);
      [before, after].forEach(stall);
    }, { prefix: ONE_CPU });
    assert.deepEqual(lines, []);
  },
);

testUnless(NOT_ROOT, "it follows its own thread alone", () =>
  run(async () => {
    using _dog = watchdog({ hours: 1 });
    const worker = startWorker(() => {
      watchdog({ hours: 1 });
      tuneThread({ priority: 2 });
      postMessage("tuned");
      self.onmessage = () => {};
    });
    await nextMessage(worker);
    assert.deepEqual(ranks().sort(), [[OTHER, 0], [FIFO, 3]]);
    worker.terminate();
  }));

testUnless(
  NOT_ROOT,
  "it needs no descriptor to rank itself",
  () =>
    run(async () => {
      startDenoSignals();
      await sleep(1);
      const putBack = lowerLimit(RLIMIT.NOFILE, 0);
      using _dog = watchdog({ hours: 1 });
      putBack();
      assert.deepEqual(ranks(), [[FIFO, 2]]);
    }, { prefix: ["chrt", "-f", "1"] }),
);

testUnless(
  NOT_ROOT,
  "at priority 99 it says so once, and carries on",
  async () => {
    const lines = await run(async () => {
      using dog = watchdog(20, { feed: "manual" });
      using _low = tuneThread({ priority: 1 });
      {
        using _high = tuneThread({ priority: 99 });
        using _other = watchdog({ hours: 1 });
        // Outranked at priority 2, it would not even get the time that the kernel keeps back.
        await bothHave([OTHER, 0]);
      }
      stall(dog);
    });
    assertComplains(lines, /priority 99; give the thread 98 or less$/);
  },
);

for (
  const [policy, causeAndCure] of Object.entries({
    "-f 5": /priority 5; allow priority 6 with RLIMIT_RTPRIO.*CAP_SYS_NICE/,
    "-i 0": /SCHED_IDLE; use SCHED_BATCH, or allow CAP_SYS_NICE/,
  })
) {
  testUnless(
    NOT_ROOT,
    `under chrt ${policy} with no privilege, it says so and carries on`,
    async () => {
      const lines = await run(async (policy) => {
        await sleep(1);
        chrt(policy);
        dropRoot();
        using dog = watchdog(20, { feed: "manual" });
        while (dog.stalls === 0) await sleep(20);
      }, { args: [policy] });
      assertComplains(lines, causeAndCure);
    },
  );
}

for (const [policy, nice] of [["-f 1", 0], ["-r 1", 5], ["-f 99", 0]]) {
  testUnless(
    NOT_ROOT,
    `under chrt ${policy} at nice ${nice}, a watchdog that is refused its rank becomes an ordinary thread`,
    async () => {
      const lines = await run(async (policy) => {
        await sleep(1);
        chrt(policy);
        dropRoot();
        using _dog = watchdog({ hours: 1 });
        await eventually(() => assert.deepEqual(ranks(), [[OTHER, 0]]));
      }, { args: [policy], prefix: ["nice", "-n", String(nice)] });
      assertComplains(lines, /has real-time priority/);
    },
  );
}

const allow = [[0, CALL.sched_setattr - 1], [CALL.sched_setattr + 1, 1023]];
for (
  const [does, filter] of Object.entries({
    kills: { allow },
    refuses: { allow, errno: ERRNO.EPERM },
  })
) {
  testUnless(
    NOT_ROOT || lacksSeccomp(),
    `under a filter that ${does}, it says so only if it needs a priority`,
    async () => {
      const body = async () => {
        using dog = watchdog(20, { feed: "manual" });
        tuneThread()[Symbol.dispose]();
        while (dog.stalls === 0) await sleep(20);
      };
      assert.deepEqual(await run(body, { prefix: under(filter) }), []);
      assertComplains(
        await run(body, { prefix: ["chrt", "-f", "1", ...under(filter)] }),
        /priority 1;.*sched_setattr in any seccomp filter$/,
      );
    },
  );
}
