import {
  assert,
  busy,
  delay,
  DISARMED,
  eventually,
  gridCheck,
  HOUR,
  MS,
  nextMessage,
  now,
  processCpuClock,
  startWorker,
  threadCpuClock,
  Timer,
  track,
} from "./support/scope.ts";
import { isolatedTest, start } from "./support/subprocess.ts";

const GONE = { name: "TimerError", code: "ESRCH" };
const startBusyChild = () => start(["sh", "-c", "while :; do :; done"]);

Deno.test("a timer counts a child's CPU time", async () => {
  await using child = startBusyChild();
  const clock = processCpuClock(child.pid);
  using timer = new Timer({ clock });
  timer.set({ value: 10n * MS, interval: 10 }, { absolute: true });
  const check = gridCheck(10n * MS, 10n * MS);
  check(await timer.wait());
  assert.ok(check(timer.waitSync()).observed <= now(clock));
});

Deno.test("when the child ends, waiters get ESRCH, armed or not", async () => {
  await using child = start(["sleep", "100"]);
  const clock = processCpuClock(child.pid);
  using armed = new Timer({ clock });
  using disarmed = new Timer({ clock });
  armed.set({ value: 500 });
  const waits = [armed.wait(), Array.fromAsync(armed), disarmed.wait()];
  const states = waits.map(track);
  await delay(150);
  assert.ok(states.every(({ settled }) => !settled));
  child.kill("SIGKILL");
  for (const wait of waits) await assert.rejects(wait, GONE);
  await child.ends();

  await assert.rejects(armed.wait(), GONE);
  assert.throws(() => armed.poll(), GONE);
  assert.throws(() => armed.set({ value: 1 }), GONE);
  assert.throws(() => disarmed.set({ value: 1n }, { absolute: true }), GONE);
  assert.deepEqual(armed.disarm(), DISARMED);
  assert.throws(() => now(clock), GONE);
  assert.throws(() => new Timer({ clock }), GONE);
  assert.throws(() => processCpuClock(child.pid), GONE);
});

Deno.test("waitSync notices a child that has ended but is not yet collected", async () => {
  await using child = start(["sleep", "100"]);
  using timer = new Timer({ clock: processCpuClock(child.pid) });
  timer.set({ value: HOUR });
  child.kill("SIGKILL");
  assert.throws(() => timer.waitSync(), GONE);
});

Deno.test("an expiration from before the child's end is still handed over", async () => {
  await using child = startBusyChild();
  const clock = processCpuClock(child.pid);
  using timer = new Timer({ clock });
  timer.set({ value: 20n * MS }, { absolute: true });
  await eventually(() => assert.ok(now(clock) > 150n * MS));
  child.kill("SIGKILL");
  await child.ends();
  gridCheck(0n, 20n * MS)(await timer.wait());
  await assert.rejects(timer.wait(), GONE);
});

isolatedTest("a Worker is watched from outside until it ends", async () => {
  const worker = startWorker(() => {
    postMessage(threadCpuClock());
    setInterval(() => busy(5n * MS), 0);
  });
  using timer = new Timer({ clock: await nextMessage(worker) });
  timer.set({ value: 10, interval: 10 });
  [await timer.wait(), await timer.wait()].forEach(gridCheck(10n * MS));
  timer.set({ value: HOUR });
  worker.terminate();
  await assert.rejects(timer.wait(), { code: "ESRCH" });
});

Deno.test("a thread's own clock cannot be waited for by blocking", () => {
  using timer = new Timer({ clock: threadCpuClock() });
  timer.set({ value: HOUR });
  assert.throws(() => timer.waitSync(), { code: "EDEADLK" });
});
