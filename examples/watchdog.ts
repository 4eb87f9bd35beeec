// A watchdog that gives up on a job once it stops making progress.
//   deno run --allow-ffi=lib examples/watchdog.ts

import { sleep, Timer } from "@ktimer/ktimer";

const PATIENCE = { milliseconds: 500 };

using watchdog = new Timer();
const giveUp = new AbortController();
watchdog.wait().then(() => giveUp.abort(), () => {/* closed in time */});

const steps = [
  { name: "connect", takes: 10 },
  { name: "download", takes: 600, allowance: 1000 },
  { name: "verify", takes: 60_000 },
];
for (const { name, takes, allowance } of steps) {
  const job = sleep(takes, { signal: giveUp.signal });
  // Re-arming replaces the deadline; extending adds to it. Zero would disarm.
  watchdog.set({ value: PATIENCE });
  if (allowance) watchdog.set({ value: allowance }, { extend: true });
  try {
    await job;
    console.log(`${name}: done`);
  } catch {
    console.log(`${name}: stuck, giving up`);
    break;
  }
}
