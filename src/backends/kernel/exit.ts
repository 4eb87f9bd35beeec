// Keeping the doorbell from getting in the way of the process's end. A muted doorbell
// does not ring, and a ring that was already on its way delivers nothing. No
// wake-up is lost by that, since the library rings when it is unmuted.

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

export function answerUnlessMuted(listener: { onRing(): void }): void {
  if (isMuted) return;
  isAnswering = true;
  listener.onRing();
  isAnswering = false;
}

/**
 * Mutes the doorbell, and starts timeouts that do not hold the process. If Deno ends,
 * they never fire. If they do fire, other work has kept the event loop going, so they
 * call back and unmute. Returns whether a ring was on its way.
 */
function muteUntilGoingOn(onGoingOn: () => void = () => {}): boolean {
  if (isMuted) return false;
  const unmute = () => {
    onGoingOn();
    muteDoorbell?.(isMuted = false);
  };
  // The first timeout may fire in a turn that only our own ring has caused.
  startTimeout(() => startTimeout(unmute, 1), 1);
  isMuted = true;
  return muteDoorbell?.(true) ?? false;
}

// When its event loop has run dry, Deno fires "beforeunload" and "beforeExit", and
// then goes round again if anything is pending. A ring counts as pending, so a timer
// that does not hold the process could otherwise keep it alive for ever. This listens
// from the import on, since a "beforeExit" listener may make the first timer.
globalThis.addEventListener?.("beforeunload", (event) => {
  // Going round for that ring first spares the program a second "beforeExit".
  if (muteUntilGoingOn()) event.preventDefault();
});

// Under --watch, Deno.exit() fires "unload" and then unwinds the stack. If that
// happens inside a ring, Deno fails to notice and runs on. So exit again, from a
// timeout, unless the answer has returned after all.
globalThis.addEventListener?.("unload", () => {
  if (isAnswering) muteUntilGoingOn(() => isAnswering && Deno.exit());
});
