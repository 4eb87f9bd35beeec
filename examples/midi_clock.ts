// A MIDI clock, 24 pulses a beat, whose tempo rises from 120 to 133.3 beats a minute.
//   deno run --allow-ffi=lib examples/midi_clock.ts [seconds]

import { every, interval } from "@ktimer/ktimer";

const PULSES_A_BEAT = 24;
const [FROM, TO] = [120, 133.3];
const UPDATES_A_SECOND = 100;
const updates = Number(Deno.args[0] ?? 8) * UPDATES_A_SECOND;

const rateAt = (tempo: number) => ({ hertz: tempo * PULSES_A_BEAT / 60 });
let pulses = 0;

// A receiver counts pulses, so after a stall every one of them is still owed. That is
// why there is no maxBurst: one pulse left out would leave the receiver behind for good.
using clock = every(rateAt(FROM), ({ count }) => {
  pulses = count; // Send 0xF8 here.
  if (count % PULSES_A_BEAT === 0) console.log(`beat ${count / PULSES_A_BEAT}`);
}, { missed: "burst" });

for await (const { count } of interval({ hertz: UPDATES_A_SECOND })) {
  if (count >= updates) break;
  // Unlike reset(), this keeps the part of the pulse that has already passed.
  clock.setPeriod(rateAt(FROM + (TO - FROM) * count / updates));
}
console.log(`${pulses} pulses`);
