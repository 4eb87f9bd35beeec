// A rate limiter: 50 calls a second among any number of callers, in bursts of at most 5.
//   deno run --allow-ffi=lib examples/rate_limiter.ts

import { interval, now, sleep } from "@ktimer/ktimer";

// Each tick is a token, and the bucket holds five. It starts empty.
using bucket = interval({ hertz: 50 }, { missed: "burst", maxBurst: 5 });

async function call(request: number, start: bigint): Promise<void> {
  // Callers are served in the order that they came.
  await bucket.wait();
  console.log(`request ${request} after ${(now() - start) / 1_000_000n} ms`);
}

// A quiet spell earns fifteen tokens, of which only five are kept.
await sleep(300);
const start = now();
await Promise.all(Array.from({ length: 15 }, (_, at) => call(at + 1, start)));
