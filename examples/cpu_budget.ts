// Kills a child process once it has used 200 ms of CPU time.
//   deno run --allow-ffi=lib --allow-run=sh examples/cpu_budget.ts [shell command]

import { processCpuClock, Timer, TimerError } from "@ktimer/ktimer";

const script = Deno.args[0] ?? "while :; do :; done";
const child = new Deno.Command("sh", { args: ["-c", script] }).spawn();

try {
  using budget = new Timer({ clock: processCpuClock(child.pid) });
  // Absolute, so that what the child has used already counts too.
  budget.set({ value: 200_000_000n }, { absolute: true });
  const { observed } = await budget.wait();
  child.kill("SIGKILL");
  console.log(`killed after ${observed / 1_000_000n} ms of CPU time`);
} catch (error) {
  if (!(error instanceof TimerError && error.code === "ESRCH")) throw error;
  console.log("finished within its budget");
}
await child.status;
