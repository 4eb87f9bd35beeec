// Needs JSR, so it runs by `deno task test:std` alone.

import {
  assert,
  assertEquals,
  assertMatch,
  assertRejects,
} from "jsr:@std/assert@^1";
import { abortable, deadline, MuxAsyncIterator } from "jsr:@std/async@^1";
import { FakeTime } from "jsr:@std/testing@^1/time";
import { every, interval, Timer } from "../../mod.ts";
import { followFakeTimers } from "../../testing.ts";
import { followsFakeTimers } from "../support/follows_fake_timers.ts";

followsFakeTimers((name, body) => Deno.test(`FakeTime: ${name}`, body), () => {
  let time = new FakeTime(1e12);
  return {
    tick: (ms) => time.tick(ms),
    setSystemTime: (date) => time.now = date,
    clearAll() {
      const { now } = time;
      time.restore();
      time = new FakeTime(now);
    },
    [Symbol.dispose]: () => time.restore(),
  };
}, { goesBack: false });

Deno.test("deadline passes an expiration on, and rejects a late one", async () => {
  using timer = new Timer();
  timer.set({ value: 1 });
  assertEquals((await deadline(timer.wait(), 60_000)).count, 1);
  timer.set({ value: { hours: 1 } });
  const error = await assertRejects(
    () => deadline(timer.wait(), 5),
    DOMException,
  );
  assertEquals(error.name, "TimeoutError");
});

Deno.test("abortable ends a loop that is waiting, and loses no expiration", async () => {
  using timer = new Timer();
  timer.set({ value: { hours: 1 } });
  const controller = new AbortController();
  const loop = Array.fromAsync(abortable(timer, controller.signal));
  setTimeout(() => controller.abort(new Error("stop")), 5);
  await assertRejects(() => loop, Error, "stop");
  timer.set({ value: 1 });
  assertEquals((await timer.wait()).count, 1);
});

Deno.test("MuxAsyncIterator merges timers until they close", async () => {
  const merged = new MuxAsyncIterator();
  const timers = [1, 2, 3].map((value) => {
    const timer = new Timer();
    timer.set({ value }, { autoClose: true });
    merged.add(timer);
    return timer;
  });
  const ticks = await Array.fromAsync(merged);
  assertEquals(ticks.map(({ count }) => count), [1, 1, 1]);
  assert(timers.every(({ closed }) => closed));
});

Deno.test("the example merges two timers until its time is up", async () => {
  const [lines, log] = [[], console.log];
  console.log = (line) => lines.push(line);
  await import("../../examples/std/merge.ts").finally(() => console.log = log);
  assertMatch(lines.join("\n"), /^fast \d+\n[^]*slow \d+\n[^]*time is up$/);
});

Deno.test("nextAsync() gives an async callback and a loop every tick", async () => {
  using time = new FakeTime();
  using _following = followFakeTimers();
  let [calls, rounds] = [0, 0];
  using _job = every(10, async () => void await calls++);
  using ticker = interval(10);
  (async () => {
    for await (const _ of ticker) rounds++;
  })();
  const end = time.now + 1000;
  while (time.now < end) await time.nextAsync();
  assertEquals([calls, rounds], [100, 100]);
});
