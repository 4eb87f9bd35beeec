import assert from "node:assert/strict";
import { Timer } from "../../mod.ts";

/** A reason to skip what needs an alarm clock. */
export function lacksAlarms() {
  try {
    new Timer({ clock: "boottime-alarm" }).close();
    return false;
  } catch (error) {
    assert.match(error.code, /EOPNOTSUPP|EPERM/);
    return "it needs an RTC and CAP_WAKE_ALARM";
  }
}
