// Keeping the doorbell from getting in the way of the process's end. It can in two ways.
//
// 1. When its event loop has run dry, Deno fires "beforeunload" and "beforeExit", and
//    then goes round again if anything is pending. A ring counts as pending, so a timer
//    that does not hold the process could keep it alive for ever.
// 2. Under --watch, Deno.exit() fires "unload" and then unwinds the stack. If that
//    happens inside a ring, Deno fails to notice, and runs on.
//
// In both cases the doorbell is muted: it does not ring, and a ring that was already on
// its way delivers nothing. If Deno ends, that is all. If it goes on, the doorbell is
// unmuted. No wake-up is lost by that, since the library rings when it is unmuted.

import type { WakeListener } from "../backend.ts";
import { startTimeout } from "../real_timeout.ts";

/** Returns whether a ring is already on its way. */
type Mute = (isWanted: boolean) => boolean;

let muteDoorbell: Mute | undefined;
let isMuted = false;
/** Stays true if an uncaught error or Deno.exit() unwinds the answer's stack. */
let isAnswering = false;

/** For the thread's connection, which replaces any that has failed. */
export function muteAtExit(mute: Mute): void {
  muteDoorbell = mute;
  if (isMuted) mute(true);
}

export function answerUnlessMuted(
  listener: WakeListener,
): void {
  if (isMuted) return;
  isAnswering = true;
  listener.onRing();
  isAnswering = false;
}

/** Returns whether a ring was on its way. */
function setMuted(isWanted: boolean): boolean {
  isMuted = isWanted;
  return muteDoorbell?.(isWanted) ?? false;
}

/** Uses timeouts that do not hold the process, and so never fire if Deno ends. */
function ifDenoGoesOn(callback: () => void): void {
  // The first timeout may fire in a turn that only our own ring has caused.
  startTimeout(() => startTimeout(callback, 1), 1);
}

// This listens from the import on, since a "beforeExit" listener may make the first timer.
globalThis.addEventListener?.("beforeunload", (event) => {
  if (isMuted) return;
  ifDenoGoesOn(() => setMuted(false));
  const isRingPending = setMuted(true);
  // Going round for that ring first spares the program a second "beforeExit".
  if (isRingPending) event.preventDefault();
});

globalThis.addEventListener?.("unload", () => {
  if (isMuted || !isAnswering) return;
  ifDenoGoesOn(() => {
    // The answer never returned, so Deno has missed the exit. It sees one from here.
    if (isAnswering) Deno.exit();
    setMuted(false);
  });
  setMuted(true);
});
