// A schedule that carries on after a restart. Run it twice.
//   deno run --allow-ffi=. --allow-read=state.json --allow-write=state.json examples/resume.ts state.json

import { Timer } from "@ktimer/ktimer";

const file = Deno.args[0] ?? "state.json";

async function openSchedule(): Promise<Timer> {
  try {
    const text = new TextDecoder().decode(await Deno.readFile(file));
    return Timer.restore(JSON.parse(text));
  } catch (error) {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
  }
  // Only a wall clock survives a reboot.
  const timer = new Timer({ clock: "realtime" });
  timer.set({ value: Date.now() + 100, interval: 100 }, { absolute: true });
  return timer;
}

using timer = await openSchedule();
for (let run = 0; run < 3; run++) {
  const { count, overrun } = await timer.wait();
  console.log(`tick ${count}, ${overrun} missed`);
  await Deno.writeTextFile(file, JSON.stringify(timer.snapshot()));
}
