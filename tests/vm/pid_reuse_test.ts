// A watched process whose pid goes to another. Only a guest may choose the next pid.

import "./guest.ts";
import {
  assert,
  eventually,
  HOUR,
  MS,
  now,
  processCpuClock,
  sleep,
  sleepUntil,
  Timer,
  track,
} from "../support/scope.ts";
import { start } from "../support/subprocess.ts";

const GONE = { code: "ESRCH" };
const IDLE = ["sleep", "100"];
const BUSY = ["sh", "-c", "while :; do :; done"];

async function replace(child, argv) {
  child.kill("SIGKILL");
  await child.ends();
  // A new thread may take the number first.
  return await eventually(async () => {
    Deno.writeTextFileSync("/proc/sys/kernel/ns_last_pid", `${child.pid - 1}`);
    const heir = start(argv);
    if (heir.pid !== child.pid) await heir[Symbol.asyncDispose]();
    assert.equal(heir.pid, child.pid);
    return heir;
  });
}

Deno.test("a new process does not inherit the reading of the last with its pid", async () => {
  await using child = start(BUSY);
  const clock = processCpuClock(child.pid);
  using unread = new Timer({ clock });
  unread.set({ value: HOUR });
  await sleepUntil(2000n * MS, { clock });

  await using heir = await replace(child, IDLE);
  const waiting = track(sleepUntil(1500n * MS, { clock }));
  await assert.rejects(unread.wait(), GONE);
  await sleep(300);
  assert.equal(waiting.settled, false);
  heir.kill("SIGKILL");
  await eventually(() => assert.equal(waiting.reason?.code, "ESRCH"));
});

Deno.test("waits on an ended process fail, and count nothing of the next with its pid", async () => {
  await using child = start(IDLE);
  const clock = processCpuClock(child.pid);
  const deadline = now(clock) + 1000n * MS;
  using unread = new Timer({ clock });
  unread.set({ value: deadline }, { absolute: true });
  const waits = [deadline, Infinity].map((time) =>
    assert.rejects(sleep(time, { clock }), GONE)
  );

  await using _heir = await replace(child, BUSY);
  await Promise.all([...waits, sleepUntil(deadline + 100n * MS, { clock })]);
  await assert.rejects(unread.wait(), GONE);
});
