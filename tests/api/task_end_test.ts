// What the end of a watched process does to the timers and signals on its clock.

import {
  assert,
  deadlineSignal,
  delay,
  eventually,
  HOUR,
  interval,
  isReaderIdle,
  kernelTimers,
  lowerLimit,
  MS,
  now,
  processCpuClock,
  RLIMIT,
  sleep,
  startDenoSignals,
  timeoutSignal,
  Timer,
  track,
} from "../support/scope.ts";
import { isolatedTest } from "../support/subprocess.ts";

const BUSY = ["-c", "while kill -0 $PPID; do :; done"];

isolatedTest(
  "a signal whose task ends first never times out, and frees its timers",
  async () => {
    const child = new Deno.Command("sleep", { args: ["100"] }).spawn();
    const [clock, parent] = [processCpuClock(child.pid), new AbortController()];
    const { signal } = parent;
    const alone = [
      timeoutSignal(HOUR, { clock }),
      deadlineSignal(HOUR, { clock }),
    ];
    const [kept, disposed] = [1, 2].map(() =>
      timeoutSignal(HOUR, { clock, signal })
    );
    child.kill();
    await child.status;
    await eventually(() => assert.deepEqual(kernelTimers(), []));
    assert.ok([...alone, kept, disposed].every(({ aborted }) => !aborted));

    disposed[Symbol.dispose]();
    globalThis.gc();
    await delay(1);
    parent.abort("shutdown");
    assert.deepEqual([kept.reason, disposed.aborted], ["shutdown", false]);
  },
  { flags: ["-A", "--v8-flags=--expose-gc"] },
);

isolatedTest(
  "a parent signal does not keep one whose task has ended",
  async () => {
    const child = new Deno.Command("sleep", { args: ["100"] }).spawn();
    const { signal } = globalThis.parent = new AbortController();
    const clock = processCpuClock(child.pid);
    const dropped = new WeakRef(timeoutSignal(HOUR, { clock, signal }));
    child.kill();
    await eventually(() => {
      globalThis.gc();
      assert.equal(dropped.deref(), undefined);
    });
  },
  { flags: ["-A", "--v8-flags=--expose-gc"] },
);

isolatedTest(
  "a deadline that the task reached before it ended still aborts",
  async (args) => {
    const child = new Deno.Command("sh", { args }).spawn();
    const clock = processCpuClock(child.pid);
    const signal = timeoutSignal(20, { clock });
    // The event loop gets no turn until the child has ended.
    for (const end = now(clock) + 150n * MS; now(clock) < end;);
    child.kill("SIGKILL");
    await child.status;
    await eventually(() => assert.equal(signal.reason?.name, "TimeoutError"));
  },
  { args: [BUSY] },
);

isolatedTest(
  "closing one timer does not take another's reading of the task",
  async (args) => {
    const child = new Deno.Command("sh", { args }).spawn();
    const clock = processCpuClock(child.pid);
    // It must get well past the first tick's signal within the 100 ms before the patrol.
    const [unread, reached] = await eventually(async () => {
      await delay(150);
      const [start, unread] = [now(), interval(1, { clock })];
      using other = new Timer({ clock });
      other.set({ value: HOUR });
      await delay(50);
      const reached = now(clock);
      if (now() - start < 100n * MS) return [unread, reached];
      unread.close();
      assert.fail("the patrol may have come");
    });
    await delay(300);
    await eventually(() => assert.ok(isReaderIdle()));
    child.kill("SIGKILL");
    await child.status;
    assert.ok(unread.poll().observed >= reached);
  },
  { args: [BUSY] },
);

isolatedTest(
  "a loop that fails closes its ticker, and leaves a Timer open",
  async () => {
    const child = new Deno.Command("sleep", { args: ["100"] }).spawn();
    const clock = processCpuClock(child.pid);
    const [ticker, timer] = [interval(HOUR, { clock }), new Timer({ clock })];
    timer.set({ value: HOUR });
    // Not Array.fromAsync, which calls return() even then.
    async function loop(ticks) {
      for await (const _ of ticks);
    }
    const waits = [
      loop(ticker),
      ticker.wait(),
      loop(timer),
    ];
    child.kill();
    await Promise.all(
      waits.map((wait) => assert.rejects(wait, { code: "ESRCH" })),
    );
    assert.deepEqual([ticker.closed, timer.closed], [true, false]);
    timer.close();
    assert.deepEqual(kernelTimers(), []);
  },
);

isolatedTest(
  "a reader that had gone idle notices the end of a child",
  async () => {
    await sleep(1);
    await delay(200);
    const child = new Deno.Command("sleep", { args: ["100"] }).spawn();
    const waiting = track(sleep(HOUR, { clock: processCpuClock(child.pid) }));
    child.kill();
    await eventually(() => assert.equal(waiting.reason?.code, "ESRCH"));
  },
);

isolatedTest(
  "an exit while descriptors have run out is noticed afterwards",
  async () => {
    startDenoSignals();
    // The grandchild stays a zombie, since its parent never collects it.
    const args = ["-c", "sleep 100 & echo $!; exec sleep 100"];
    const parent = new Deno.Command("sh", {
      args,
      stdout: "piped",
      stderr: "null",
    }).spawn();
    const { value } = await parent.stdout.getReader().read();
    const pid = Number(new TextDecoder().decode(value));
    const waiting = track(sleep(HOUR, { clock: processCpuClock(pid) }));
    const restoreLimit = lowerLimit(RLIMIT.NOFILE, 3);
    Deno.kill(pid, "SIGKILL");
    await delay(350);
    restoreLimit();
    await eventually(() => assert.equal(waiting.reason?.code, "ESRCH"));
    parent.kill();
  },
);
