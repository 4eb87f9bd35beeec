import { TimerError } from "../../../errors/timer_error.ts";

/** The first release whose `net.Socket` adopts a pipe. */
const OLDEST_DENO = { major: 2, minor: 8 };

export function checkPlatform(
  os: string = Deno.build.os,
  version: string = Deno.version.deno,
): void {
  const refuse = (message: string) =>
    new TimerError(message, { code: "ENOSYS" });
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
