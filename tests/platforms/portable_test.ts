// The entry points as a user on any OS meets them, with no permission at all.

import assert from "node:assert/strict";
import { deno, MOD, tempDir, testUnless } from "../support/subprocess.ts";

async function output(source) {
  using dir = tempDir();
  const file = dir.write(
    "app.js",
    `import * as main from "${MOD}";
    import * as portable from "${new URL("portable.ts", MOD)}";
    import { FakeClock } from "${new URL("testing.ts", MOD)}";
    ${source}`,
  );
  return await deno(["run", "--no-config", "--no-prompt", file]).succeeds();
}

Deno.test("portable.ts runs on web timers, and lets the program end", async () => {
  const source = `
    const before = portable.now();
    portable.timeoutSignal(1e7);
    portable.every(1, () => {}).unref();
    await portable.sleep(2);
    for await (const { count } of portable.interval(1)) if (count >= 3) break;
    console.log(portable.timerSource(), portable.now() - before >= 5_000_000n);`;
  assert.equal(await output(source), "web true\n");
});

Deno.test("a FakeClock serves both entries, and then gives web timers back", async () => {
  const source = `
    {
      using clock = new FakeClock();
      const sleeps = [main.sleep({ days: 1 }), portable.sleep({ days: 2 })];
      await clock.advance({ days: 2 });
      await Promise.all(sleeps);
      console.log(portable.timerSource());
    }
    await portable.sleep(1);
    console.log(portable.timerSource());`;
  assert.equal(await output(source), "fake\nweb\n");
});

testUnless(
  Deno.build.os === "linux" && "this is Linux",
  "off Linux, the main entry points to the portable one",
  async () => {
    const source =
      "await main.sleep(1).catch(({ code, message }) => console.log(code, message));";
    assert.match(await output(source), /^ENOSYS .*ktimer\/portable/);
  },
);
