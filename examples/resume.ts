// A schedule that carries on after a restart. Run it twice.
//   deno run --allow-ffi=lib --allow-read=state.json,state.json.new --allow-write=state.json,state.json.new examples/resume.ts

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

/** A kill during a plain write would leave half a file. A rename is all or nothing. */
async function save(timer: Timer): Promise<void> {
  const draft = `${file}.new`;
  await Deno.writeTextFile(draft, JSON.stringify(timer.snapshot()));
  using written = await Deno.open(draft, { write: true });
  await written.sync();
  await Deno.rename(draft, file);
}

using timer = await openSchedule();
for (let run = 0; run < 3; run++) {
  const { count, overrun } = await timer.wait();
  console.log(`tick ${count}, ${overrun} missed`);
  await save(timer);
}
