// Kills a child process once it has used 200 ms of CPU time. The time of its own
// children is not counted, so name the program itself, and not a shell that runs it.
//   deno run --allow-ffi=lib --allow-run examples/cpu_budget.ts [program [arguments]]

import { processCpuClock, Timer, TimerError } from "@ktimer/ktimer";

const [program, ...args] = Deno.args;
const command = program === undefined
  ? new Deno.Command(Deno.execPath(), { args: ["eval", "while (true);"] })
  : new Deno.Command(program, { args });
const child = command.spawn();

try {
  using budget = new Timer({ clock: processCpuClock(child.pid) });
  // Absolute, so that what the child has used already counts too.
  budget.set({ value: 200_000_000n }, { absolute: true });
  // The child runs on while this program is stalled, so it may have used more.
  const { observed } = await budget.wait();
  child.kill("SIGKILL");
  console.log(`killed after ${observed / 1_000_000n} ms of CPU time`);
} catch (error) {
  if (!(error instanceof TimerError && error.code === "ESRCH")) throw error;
  console.log("finished within its budget (children are not counted)");
}
await child.status;
