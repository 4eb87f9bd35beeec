// A watchdog that gives up on a job once it stops making progress.
//   deno run --allow-ffi=. examples/watchdog.ts

import { sleep, Timer } from "@ktimer/ktimer";

const PATIENCE = { milliseconds: 200 };

using watchdog = new Timer();
const giveUp = new AbortController();
watchdog.wait().then(() => giveUp.abort());

const steps = [
  { name: "connect", takes: 10 },
  { name: "download", takes: 250, allowance: 500 },
  { name: "verify", takes: 60_000 },
];
for (const { name, takes, allowance } of steps) {
  // Re-arming replaces the deadline; extending adds to it.
  watchdog.set({ value: PATIENCE });
  if (allowance) watchdog.set({ value: allowance }, { extend: true });
  try {
    await sleep(takes, { signal: giveUp.signal });
    console.log(`${name}: done`);
  } catch {
    console.log(`${name}: stuck, giving up`);
    break;
  }
}
