// A watchdog through the cgroup freezers and a real suspend.

import {
  assert,
  delay,
  eventually,
  now,
  SECOND,
  sleep,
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
  Deno.test(`after the cgroup ${version} freezer, the limit starts again`, async () => {
    const root = Deno.makeTempDirSync();
    assert.ok(works("mount", ...mount, "none", root));
    const group = `${root}/frozen`;
    Deno.mkdirSync(group);
    const [file, frozen, thawed] = control;
    // It is never fed, so no feeding after the thaw can hide a false alarm.
    await using child = program(async (group, file, frozen) => {
      Deno.writeTextFileSync(`${group}/cgroup.procs`, String(Deno.pid));
      const dog = watchdog({ seconds: 3 }, { feed: "manual" });
      await sleep(100);
      Deno.writeTextFileSync(`${group}/${file}`, frozen);
      while (dog.stalls === 0) await sleep(20);
      console.log(String(now()));
    }, { args: [group, file, frozen] });
    await eventually(() =>
      assert.match(Deno.readTextFileSync(`${group}/${report[0]}`), report[1])
    );
    await delay(4000);
    const thawedAt = now();
    Deno.writeTextFileSync(`${group}/${file}`, thawed);
    assert.ok(BigInt(await child.succeeds()) - thawedAt >= 3n * SECOND);
  });
}

Deno.test("a suspend is no stall, and the watchdog works after it", async () => {
  using dog = watchdog({ seconds: 4 }, { feed: "manual" });
  assert.ok(suspend(8) > 4n * SECOND);
  await sleep(1000);
  assert.equal(dog.stalls, 0);
  await eventually(() => assert.equal(dog.stalls, 1));
});
