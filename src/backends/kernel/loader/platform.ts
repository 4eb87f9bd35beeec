import { IS_DENO } from "../../../runtime.ts";
import { TimerError } from "../../../errors/timer_error.ts";

/** The oldest release whose event loop ktimer is tested against. */
const OLDEST_DENO = { major: 2, minor: 8 };

function refuse(message: string): TimerError {
  return new TimerError(message, { code: "ENOSYS" });
}

/** The arguments default to this runtime's own. */
export function checkPlatform(os?: string, version?: string): void {
  if (!IS_DENO) {
    throw refuse(
      'ktimer reaches kernel timers through Deno\'s FFI, and this is not Deno; import from "@ktimer/ktimer/portable" here.',
    );
  }
  os ??= Deno.build.os;
  version ??= Deno.version.deno;
  if (os !== "linux") {
    const name = { darwin: "macOS", windows: "Windows" }[os] ?? os;
    throw refuse(
      `ktimer uses Linux kernel timers, so it cannot run on ${name}; import from "@ktimer/ktimer/portable" there.`,
    );
  }
  const [major = 0, minor = 0] = version.split(".").map(Number);
  if ((major - OLDEST_DENO.major || minor - OLDEST_DENO.minor) < 0) {
    throw refuse(
      `ktimer needs Deno ${OLDEST_DENO.major}.${OLDEST_DENO.minor} or newer, but this is Deno ${version}.`,
    );
  }
}
