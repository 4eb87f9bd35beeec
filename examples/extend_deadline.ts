// Re-arming and extending a Timer, to give up on a job that stops making progress.
//   deno run --allow-ffi=lib examples/extend_deadline.ts

import { sleep, Timer } from "@ktimer/ktimer";

const PATIENCE = { milliseconds: 500 };

using deadline = new Timer();
const giveUp = new AbortController();
deadline.wait().then(() => giveUp.abort(), () => {/* closed in time */});

const steps = [
  { name: "connect", takes: 10 },
  { name: "download", takes: 600, allowance: 1000 },
  { name: "verify", takes: 60_000 },
];
for (const { name, takes, allowance } of steps) {
  const job = sleep(takes, { signal: giveUp.signal });
  // Re-arming replaces the time left; extending adds to it. Zero would disarm.
  deadline.set({ value: PATIENCE });
  if (allowance) deadline.set({ value: allowance }, { extend: true });
  try {
    await job;
    console.log(`${name}: done`);
  } catch {
    console.log(`${name}: stuck, giving up`);
    break;
  }
}
