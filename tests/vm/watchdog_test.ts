// A watchdog through the cgroup freezers, CPU quotas and a real suspend.

import {
  assert,
  delay,
  eventually,
  MS,
  nextMessage,
  now,
  SECOND,
  sleep,
  startWorker,
  watchdog,
} from "../support/scope.ts";
import { program, works } from "../support/subprocess.ts";
import { suspend } from "./guest.ts";

const FREEZERS = {
  v1: {
    mount: ["-t", "cgroup", "-o", "freezer"],
    control: ["freezer.state", "FROZEN", "THAWED"],
    report: ["freezer.state", /FROZEN/],
  },
  v2: {
    mount: ["-t", "cgroup2"],
    control: ["cgroup.freeze", "1", "0"],
    report: ["cgroup.events", /frozen 1/],
  },
};

for (const [version, { mount, control, report }] of Object.entries(FREEZERS)) {
  Deno.test(`time in the cgroup ${version} freezer is left out`, async () => {
    const root = Deno.makeTempDirSync();
    assert.ok(works("mount", ...mount, "none", root));
    const group = `${root}/frozen`;
    Deno.mkdirSync(group);
    const [file, frozen, thawed] = control;
    // It is never fed, so no feeding after the thaw can hide a false alarm.
    await using child = program(async (group, file, frozen) => {
      Deno.writeTextFileSync(`${group}/cgroup.procs`, String(Deno.pid));
      const start = now();
      const dog = watchdog({ seconds: 3 }, { feed: "manual" });
      await sleep(100);
      Deno.writeTextFileSync(`${group}/${file}`, frozen);
      while (dog.stalls === 0) await sleep(20);
      console.log(String(now() - start));
    }, { args: [group, file, frozen] });
    await eventually(() =>
      assert.match(Deno.readTextFileSync(`${group}/${report[0]}`), report[1])
    );
    const frozenAt = now();
    await delay(4000);
    const timeFrozen = now() - frozenAt;
    Deno.writeTextFileSync(`${group}/${file}`, thawed);
    assert.ok(BigInt(await child.succeeds()) - timeFrozen >= 3n * SECOND);
  });
}

/** Where ktimer looks for quotas. */
const CGROUPS = "/sys/fs/cgroup";

/** Runs `body` in a group whose parent it can give a quota, by calling its first argument. */
function underQuota(percent, body, ...args) {
  works("mount", "-t", "cgroup2", "none", CGROUPS);
  Deno.writeTextFileSync(`${CGROUPS}/cgroup.subtree_control`, "+cpu");
  const parent = Deno.makeTempDirSync({ dir: CGROUPS });
  Deno.mkdirSync(`${parent}/child`);
  // Not from the start, or an emulated Deno would take minutes to load.
  const throttle = `() => {
    Deno.writeTextFileSync("${parent}/cpu.max", "${percent * 1000} 100000");
    Deno.writeTextFileSync("${parent}/child/cgroup.procs", String(Deno.pid));
  }`;
  const child = program(`(...args) => (${body})(${throttle}, ...args)`, {
    args,
  });
  return child.ends().then((result) => {
    assert.match(
      Deno.readTextFileSync(`${parent}/cpu.stat`),
      /nr_throttled [1-9]/,
    );
    return result;
  });
}

for (const [percent, limit] of [[25, 100], [10, 200]]) {
  for (const state of ["using CPU", "blocked"]) {
    Deno.test(`a quota of ${percent}% does not hide a thread that is ${state}`, async () => {
      const { code, stderr } = await underQuota(
        percent,
        async (throttle, limit, state) => {
          await sleep(1);
          if (state === "blocked") {
            await nextMessage(startWorker(() => {
              postMessage("using up the quota");
              for (;;);
            }));
          }
          throttle();
          watchdog(limit, { action: "exit" });
          if (state === "using CPU") { for (;;); }
          Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
        },
        limit,
        state,
      );
      assert.equal(code, 124, stderr);
      assert.match(stderr, new RegExp(`its thread is ${state}`));
    });
  }
}

// With 1,200 ms, each wait is two whole periods, so the watchdog's own thread is never late.
for (const limit of [100, 1200]) {
  Deno.test(`work that only a quota stretches beyond ${limit} ms is no stall`, async () => {
    const { code, stderr } = await underQuota(10, async (throttle, limit) => {
      await sleep(1);
      throttle();
      using _dog = watchdog(limit, { action: "exit" });
      for (const end = now() + 10n * SECOND; now() < end; await sleep(1)) {
        const done = now("thread-cpu") + BigInt(limit) * MS / 4n;
        while (now("thread-cpu") < done);
      }
    }, limit);
    assert.deepEqual([code, stderr], [0, ""]);
  });
}

Deno.test("a suspend is no stall, and the watchdog works after it", async () => {
  using dog = watchdog({ seconds: 4 }, { feed: "manual" });
  assert.ok(suspend(8) > 4n * SECOND);
  await sleep(1000);
  assert.equal(dog.stalls, 0);
  await eventually(() => assert.equal(dog.stalls, 1));
});
