// Timers with the Deno standard library. It fetches @std/async from JSR.
//   deno run --allow-ffi=lib examples/std/merge.ts

import { type Expiration, Timer } from "@ktimer/ktimer";
import { abortable, deadline, MuxAsyncIterator } from "jsr:@std/async@^1";

using fast = new Timer();
using slow = new Timer();
fast.set({ value: 10, interval: 10 });
slow.set({ value: 25, interval: 25 });

const first = await deadline(fast.wait(), 10_000);
console.log(`fast ${first.count}`);

async function* labelled(name: string, ticks: AsyncIterable<Expiration>) {
  for await (const { count } of ticks) yield `${name} ${count}`;
}

const signal = AbortSignal.timeout(200);
const merged = new MuxAsyncIterator<string>();
merged.add(labelled("fast", abortable(fast, signal)));
merged.add(labelled("slow", abortable(slow, signal)));
try {
  for await (const line of merged) console.log(line);
} catch (error) {
  if (error !== signal.reason) throw error;
  console.log("time is up");
}
