// deno task soak [duration] [seed]: the long counts, then random operations from
// several Workers that are terminated and replaced in full flight. Every other round
// runs on a tuned thread.

import { parseDuration } from "../../src/cli/typed_duration.ts";
import {
  assert,
  churnHelpers,
  churnTimers,
  churnWaits,
  eventually,
  memoryInUse,
  MS,
  nextMessage,
  resources,
  sleepUntil,
  startWorker,
} from "../support/scope.ts";
import { PLAIN_CLOCKS, runOperations } from "./operations.ts";

const WORKERS = 3;
const ROUND_MS = 2000;
const [duration = "1min", seedText = "1"] = Deno.args;
const totalMs = Number(parseDuration(duration, "the duration") / MS);
let seed = Number(seedText);

console.log(
  `a million create/set/close rounds: grew ${await churnTimers(1e6)} bytes`,
);
console.log(
  `a million waits on one signal: grew ${await churnWaits(1e6)} bytes`,
);
console.log(`100,000 rounds of helpers: grew ${await churnHelpers(1e5)} bytes`);

const total = { operations: 0, expirations: 0, workers: 0 };
function add({ operations, expirations }) {
  total.operations += operations;
  total.expirations += expirations;
}

async function workerRound() {
  const worker = startWorker(
    (module, seed, milliseconds) => {
      import(module).then(({ runOperations }) =>
        runOperations(seed, milliseconds)
      )
        .then(({ tally }) => postMessage(tally));
    },
    import.meta.resolve("./operations.ts"),
    seed++,
    ROUND_MS,
  );
  add(await nextMessage(worker));
  worker.terminate();
  total.workers++;
}

async function round() {
  const elsewhere = Array.from({ length: WORKERS }, workerRound);
  const { tally, close } = await runOperations(seed++, ROUND_MS);
  add(tally);
  close();
  await Promise.all(elsewhere);
  // The main thread keeps the reader, and a shared timer for each plain clock.
  await eventually(() =>
    assert.deepEqual([resources().timers, resources().threads], [
      PLAIN_CLOCKS.length,
      1,
    ])
  );
}

await Promise.all(PLAIN_CLOCKS.map((clock) => sleepUntil(0n, { clock })));
const end = performance.now() + totalMs;
await round();
const baseline = resources();
let reportAt = 0;
while (performance.now() < end) {
  await round();
  await eventually(() => assert.deepEqual(resources(), baseline));
  if (performance.now() < reportAt) continue;
  reportAt = performance.now() + 60_000;
  console.log(total, `${(memoryInUse() / 2 ** 20).toFixed(1)} MiB in use`);
}
console.log(
  "passed:",
  total,
  `${(memoryInUse() / 2 ** 20).toFixed(1)} MiB in use`,
);
