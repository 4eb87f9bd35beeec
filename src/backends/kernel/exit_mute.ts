// Keeping the doorbell quiet while the process decides whether to end.
//
// When its event loop has run dry, Deno fires "beforeunload" and "beforeExit", and
// then goes round again if anything is pending. A ring counts as pending, so a timer
// that does not hold the process could otherwise keep it alive for ever.

import { clearTimeout, setTimeout } from "node:timers";

let isMuted = false;
let muteDoorbell: ((isMuted: boolean) => void) | undefined;

// From the import on, since the first timer may be made by a "beforeExit" listener.
globalThis.addEventListener?.("beforeunload", () => {
  // It fires only if something else keeps the event loop going.
  const timeout = setTimeout(() => {
    isMuted = false;
    muteDoorbell?.(false);
  }, 1);
  // A mocked one would never fire.
  if (timeout.constructor.name !== "Timeout") return clearTimeout(timeout);
  timeout.unref();
  isMuted = true;
  muteDoorbell?.(true);
});

/** For the thread's connection, which replaces any that has failed. */
export function muteAtExit(mute: (isMuted: boolean) => void): void {
  muteDoorbell = mute;
  if (isMuted) mute(true);
}
