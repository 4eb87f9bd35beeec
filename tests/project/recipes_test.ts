// The guide's recipes, as they are printed there, through a stall of fake time.

import { mock } from "node:test";
import { FakeClock } from "../../testing.ts";
import {
  assert,
  eventually,
  MS,
  now,
  sleep,
  track,
  US,
} from "../support/scope.ts";
import { MOD, ROOT } from "../support/subprocess.ts";

const GUIDE = Deno.readTextFileSync(`${ROOT}/docs/guide.md`);

/** Imports the first code under the heading, and gets at these names in it. */
function importRecipe(heading, ...names) {
  const section = GUIDE.split(`# ${heading}\n`)[1];
  const code = /```ts\n([^]*?)```/.exec(section)[1]
    .replace("@ktimer/ktimer", MOD);
  // A module runs only once, so make each import another.
  const source = `${code}export { ${names} }; // ${crypto.randomUUID()}`;
  return import(`data:application/typescript,${encodeURIComponent(source)}`);
}

/** Runs a script, with a stall in it. Returns its names, what it logged when, and its length. */
async function runStalled({ after, length }, heading, ...names) {
  using clock = new FakeClock();
  const [start, logged] = [now(), []];
  const log = mock.method(
    console,
    "log",
    (line) => logged.push([Number(now() - start) / 1e6, line]),
  );
  try {
    const script = importRecipe(heading, ...names);
    const state = track(script);
    await eventually(() => assert.ok(clock.openTimers > 0 || state.settled));
    await clock.advance(after);
    await clock.stall(length);
    while (await clock.next());
    const exported = await script;
    assert.equal(clock.openTimers, 0);
    return { ...exported, logged, took: now() - start };
  } finally {
    log.mock.restore();
  }
}

Deno.test("the load generator sends every request, and counts its own stall", async () => {
  const { latencies } = await runStalled(
    { after: 20, length: 200 },
    "A load generator",
    "latencies",
  );
  assert.equal(latencies.length, 50);
  // Request 5 was due at 25 ms, is sent at 220, and takes 12.
  assert.deepEqual(
    [latencies[0], latencies[4], latencies[5], latencies[49]],
    [12n * MS, 207n * MS, 202n * MS, 12n * MS],
  );
});

Deno.test("replayed events keep their order, and a stall delays no later one", async () => {
  const stall = { after: 1, length: 2 };
  const { logged } = await runStalled(stall, "Replaying events");
  assert.deepEqual(logged, [
    [0, "event at 0 ms"],
    [0, "event at 0 ms"],
    [3, "event at 1.5 ms"],
    [4, "event at 4 ms"],
  ]);
});

Deno.test("the rate limiter spaces its callers, unless tokens have built up", async () => {
  const run = (length) => runStalled({ after: 0, length }, "A rate limiter");
  assert.equal((await run(0)).took, 3n * 400n * US);
  assert.equal((await run(100)).took, 100n * MS);
});

Deno.test("a race that keeps its loser swallows no tick", async () => {
  for (const [length, last] of [[0, [3, 0]], [100, [11, 9]]]) {
    const stall = { after: 15, length };
    const { tick } = await runStalled(stall, "Cancellation", "tick");
    const { count, overrun } = await tick;
    assert.deepEqual([count, overrun], last);
  }
});

/** A peer that answers each ping after 50 ms, while it is healthy. */
class Peer extends EventTarget {
  isHealthy = true;
  isClosed = false;
  pings = [];
  #unread = [];

  send() {
    this.pings.push(now());
    if (this.isHealthy) this.#unread.push(now() + 50n * MS);
  }

  /** Reads the pongs that have arrived. As with a socket, timers go first. */
  read() {
    while (this.#unread[0] <= now()) {
      this.#unread.shift();
      this.dispatchEvent(new Event("message"));
    }
  }

  close() {
    this.isClosed = true;
  }
}

for (const [when, begins] of [["before", 1010], ["after", 1100]]) {
  Deno.test(`the heartbeat drops only a silent peer, with a stall ${when} a pong`, async () => {
    const { keepAlive } = await importRecipe(
      "A heartbeat with ping and pong",
      "keepAlive",
    );
    using clock = new FakeClock();
    const [start, peer] = [now(), new Peer()];
    async function runUntil(milliseconds) {
      while (now() < start + BigInt(milliseconds) * MS) {
        await clock.advance(10);
        peer.read();
      }
    }
    keepAlive(peer);
    await runUntil(begins);
    await clock.stall(2990 - begins);
    await runUntil(4500);
    assert.equal(peer.isClosed, false);

    peer.isHealthy = false;
    await runUntil(7000);
    assert.deepEqual(
      peer.pings.map((time) => Number((time - start) / MS)),
      [1000, 2990, 3990, 4990, 5990],
    );
    assert.deepEqual([peer.isClosed, clock.openTimers], [true, 0]);
  });
}

Deno.test("polling backs off from the end of each call, however slow", async () => {
  const { startPolling } = await importRecipe(
    "Polling with a back-off",
    "startPolling",
  );
  using clock = new FakeClock();
  const [start, calls] = [now(), []];
  const job = startPolling(async () => {
    calls.push(Number((now() - start) / MS));
    await sleep(500);
    return calls.length === 5;
  });
  await clock.advance(5300);
  assert.deepEqual(calls, [100, 800, 1700, 3000, 4500, 5100]);
  // During a call, whose reset() is then refused.
  job.close();
  await Promise.all([job.finished, clock.advance(500)]);
  assert.equal(clock.openTimers, 0);
});
