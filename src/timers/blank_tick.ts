import type { Tick } from "../time/expiration.ts";

/** A tick that the program has yet to see. */
export type UnseenTick = { -readonly [Key in keyof Tick]: Tick[Key] };

const MADE_TOGETHER = 64;
const HIDDEN = { value: 0n, writable: true };
const blanks: UnseenTick[] = [];
let used = 0;

/**
 * A tick is a plain object whose `lateness` is not enumerable. Defining that is the
 * dearest part of a tick on a thread that has slept, so they are made in advance.
 */
export function blankTick(): UnseenTick {
  if (used === blanks.length) {
    for (let index = used = 0; index < MADE_TOGETHER; index++) {
      const tick = { overrun: 0, count: 0, scheduled: 0n, observed: 0n };
      blanks[index] = Object.defineProperty(tick, "lateness", HIDDEN) as Tick;
    }
  }
  return blanks[used++] as UnseenTick;
}
