// Setting the clock and suspending. Importing this anywhere but in the guest that
// qemu.ts starts is an error.

import { assert, now, SECOND } from "../support/scope.ts";

function read(path) {
  try {
    return Deno.readTextFileSync(path).trim();
  } catch {
    return "";
  }
}

// An arm64 guest has no DMI. Other hypervisors call their board "linux,dummy-virt" too,
// so look for QEMU's own configuration device.
const isQemu = read("/sys/class/dmi/id/sys_vendor") === "QEMU" ||
  read("/sys/firmware/devicetree/base/fw-cfg@9020000/compatible") ===
    "qemu,fw-cfg-mmio\0";
const isGuest = read("/proc/cmdline").split(" ").includes("ktimer.guest") &&
  isQemu &&
  [...Deno.readDirSync("/sys/class/net")].every(({ name }) => name === "lo");
if (!isGuest) {
  throw new Error(
    "Cannot run: these tests set the clock and suspend the machine; use `deno task test:vm`",
  );
}

const program = Deno.dlopen("", {
  clock_settime: { parameters: ["i32", "buffer"], result: "i32" },
});
program.close();

export function stepClock(nanos) {
  const time = now("realtime") + nanos;
  const CLOCK_REALTIME = 0;
  assert.equal(
    program.symbols.clock_settime(
      CLOCK_REALTIME,
      BigInt64Array.of(time / SECOND, time % SECOND),
    ),
    0,
  );
}

/**
 * Blocks until the machine wakes, which the RTC sees to after `seconds`. Returns how
 * long it slept: zero if the kernel refused, as it does when an alarm is near.
 */
export function suspend(seconds) {
  const asleep = () => now("boottime") - now("monotonic");
  const before = asleep();
  for (const value of ["0", `+${seconds}`]) {
    Deno.writeTextFileSync("/sys/class/rtc/rtc0/wakealarm", value);
  }
  try {
    Deno.writeTextFileSync("/sys/power/state", "mem");
  } catch (error) {
    if (error.code !== "EBUSY") throw error;
    return 0n;
  }
  return asleep() - before;
}
