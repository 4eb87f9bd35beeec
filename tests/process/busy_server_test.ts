// Timers inside a server, by order and counts. bench/ has the times.

import {
  assert,
  busy,
  delay,
  every,
  interval,
  MS,
  nextMessage,
  now,
  sleepUntil,
  startWorker,
  Timer,
  track,
  tuneThread,
  US,
} from "../support/scope.ts";
import { isolatedTest } from "../support/subprocess.ts";

for (const [tickers, work] of [[2000, 10], [5000, 4]]) {
  isolatedTest(
    `a request waits only a few batches of ${tickers} tickers that overload the thread`,
    async (tickers, work) => {
      await using server = Deno.serve(
        { hostname: "127.0.0.1", port: 0, onListen() {} },
        () => new Response("ok"),
      );
      using socket = await Deno.connect(server.addr);
      let calls = 0;
      const body = () => busy(BigInt(work) * US, void calls++);
      const jobs = Array.from({ length: tickers }, () => every(16, body));
      const request = new TextEncoder().encode(
        "GET / HTTP/1.1\r\nHost: a\r\n\r\n",
      );
      const batches = [];
      while (batches.length < 15) {
        await delay(5);
        const before = calls;
        await socket.write(request);
        await socket.read(new Uint8Array(1024));
        batches.push((calls - before) / tickers);
      }
      jobs.forEach((job) => job.close());
      assert.ok(calls > tickers);
      assert.ok(batches.toSorted((a, b) => a - b)[7] <= 2.1, String(batches));
    },
    { args: [tickers, work] },
  );
}

isolatedTest(
  "nothing stale follows a disarm from what Deno.serve leaves pending",
  async () => {
    using timer = new Timer();
    let setting = 0;
    const rearm = () => timer.set({ value: 20n * US }, void setting++);
    await using server = Deno.serve(
      { hostname: "127.0.0.1", port: 0, onListen() {} },
      () => {
        busy(50n * US);
        // By then the timer is due, and these run around its delivery.
        process.nextTick(async () => {
          for (let hop = 0; hop < 3; hop++) await null;
          earliest = now();
          rearm();
        });
        return new Response("ok");
      },
    );
    let earliest = 0n;
    const client = startWorker(async (port) => {
      const get = async () => (await fetch(`http://127.0.0.1:${port}`)).text();
      for (let round = 0; round < 100; round++) {
        await Promise.all([get(), get(), get(), get()]);
      }
      postMessage(null);
    }, server.addr.port);
    const done = track(nextMessage(client));
    while (!done.settled) {
      rearm();
      assert.ok((await timer.wait()).scheduled >= earliest, "stale");
    }
    client.terminate();
    assert.ok(setting > 400);
  },
);

isolatedTest(
  "a tuned thread is on time beside a setImmediate loop",
  async () => {
    const { setImmediate } = await import("node:timers/promises");
    using _tuning = tuneThread();
    const turnsLate = [];
    while (turnsLate.length < 11) {
      const deadline = now() + 5n * MS;
      const waiting = track(sleepUntil(deadline));
      let late = 0;
      while (!waiting.settled) {
        if (now() >= deadline) late++;
        await setImmediate(busy(MS));
      }
      turnsLate.push(late);
    }
    assert.ok(turnsLate.toSorted((a, b) => a - b)[5] <= 2, String(turnsLate));
  },
);

isolatedTest(
  "a burst ticker catches up by many ticks a turn on a busy thread",
  async () => {
    const { setImmediate } = await import("node:timers/promises");
    using ticker = interval(0.1, { missed: "burst" });
    let [turns, count] = [0, 0];
    busy(100n * MS);
    (async () => {
      for await (const tick of ticker) count = tick.count;
    })();
    while (count < 1000) await setImmediate(busy(MS, void turns++));
    assert.ok(turns < 400, `${turns} turns`);
  },
);
