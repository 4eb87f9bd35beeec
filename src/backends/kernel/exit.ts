// Keeping the doorbell from getting in the way of the process's end.

import { clearTimeout, setTimeout } from "node:timers";

let isMuted = false;
let muteDoorbell: ((isMuted: boolean) => void) | undefined;

function setMuted(isWanted: boolean): void {
  isMuted = isWanted;
  muteDoorbell?.(isWanted);
}

/** For the thread's connection, which replaces any that has failed. */
export function muteAtExit(mute: (isMuted: boolean) => void): void {
  muteDoorbell = mute;
  if (isMuted) mute(true);
}

/** Mutes, and calls back if something else keeps the event loop going. */
function muteAndWait(onGoingOn: () => void): void {
  const timeout = setTimeout(onGoingOn, 1);
  // A mocked one would never fire.
  if (timeout.constructor.name !== "Timeout") return clearTimeout(timeout);
  timeout.unref();
  setMuted(true);
}

// When its event loop has run dry, Deno fires "beforeunload" and "beforeExit", and
// then goes round again if anything is pending. A ring counts as pending, so a timer
// that does not hold the process could otherwise keep it alive for ever. This listens
// from the import on, since a "beforeExit" listener may make the first timer.
globalThis.addEventListener?.(
  "beforeunload",
  () => muteAndWait(() => setMuted(false)),
);

// Under --watch, Deno.exit() fires "unload" and then unwinds the stack, discarding all
// microtasks. If that happens inside a delivery, Deno fails to notice and runs on. So
// exit again, from a timeout, unless a microtask shows that nothing was unwound.
globalThis.addEventListener?.("unload", async () => {
  if (muteDoorbell === undefined) return;
  let isExiting = true;
  muteAndWait(() => isExiting && Deno.exit());
  await null;
  isExiting = false;
  setMuted(false);
});
