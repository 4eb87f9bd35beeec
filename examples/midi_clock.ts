// A MIDI clock, 24 pulses a beat, whose tempo rises from 120 to 133.3 beats a minute.
//   deno run --allow-ffi=lib examples/midi_clock.ts [beats]

import { every } from "@ktimer/ktimer";

const PULSES_A_BEAT = 24;
const [FROM, TO] = [120, 133.3];
const lastPulse = Number(Deno.args[0] ?? 16) * PULSES_A_BEAT;

const rateAt = (tempo: number) => ({ hertz: tempo * PULSES_A_BEAT / 60 });
let pulses = 0;

// A receiver counts pulses, so after a stall every one of them is still owed. That is
// why there is no maxBurst: one pulse left out would leave the receiver behind for good.
// It is also why the piece ends at a pulse, and not at a time.
const clock = every(rateAt(FROM), () => {
  pulses++; // Send 0xF8 here.
  if (pulses % PULSES_A_BEAT === 0) {
    console.log(`beat ${pulses / PULSES_A_BEAT}`);
  }
  if (pulses >= lastPulse) clock.close();
}, { missed: "burst" });

// This stands for a hand on the tempo slider. It stops when the clock does.
every({ hertz: 100 }, () => {
  // Unlike reset(), this keeps the part of the pulse that has already passed.
  clock.setPeriod(rateAt(FROM + (TO - FROM) * pulses / lastPulse));
}, { signal: clock.signal });

await clock.finished;
console.log(`${pulses} pulses`);
