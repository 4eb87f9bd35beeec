// Loading the library a second time, as a Node-API addon. That is only to get the
// function that gives a connection its doorbell; see native/src/addon.rs.

import process from "node:process";
import { TimerError } from "../../../errors/timer_error.ts";
import { readText } from "../status.ts";
import type { Native, Symbols } from "../symbols.ts";

try {
  // process.dlopen would load this, which takes long enough to make a timer late.
  process.getBuiltinModule("node:module");
} catch {
  // It fails again in registerAddon, and the web backend does not need it.
}

export function registerAddon(native: Symbols, path: string): Native["attach"] {
  // Deno takes only an absolute path here.
  const absolute = path.startsWith("/")
    ? path
    : readText(native.ktimer_library_path, "find the native library");
  const addon = { exports: {} };
  let cause: unknown;
  try {
    process.dlopen(addon, absolute);
  } catch (error) {
    cause = error;
  }
  if (typeof addon.exports === "function") {
    return addon.exports as Native["attach"];
  }
  throw new TimerError(
    `Cannot load ktimer's native library: process.dlopen could not register ${absolute}; ` +
      'if the program freezes built-in classes, import ktimer or "node:module" before it does',
    { code: "ENOSYS", cause },
  );
}
