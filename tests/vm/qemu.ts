// Running tests in a QEMU guest that has no network and no disk.

import { tempDir } from "../support/subprocess.ts";
import { buildInitramfs } from "./initramfs.ts";

const TIME_LIMIT_MS = 30 * 60_000;

/** Shows the guest's console, and throws unless its tests pass. */
export async function testInGuest(machine, tests) {
  const { qemu, flags, serial, kernel, files } = machine;
  using dir = tempDir();
  const guest = new Deno.Command(qemu, {
    args: [
      ...flags,
      ..."-accel tcg -smp 2 -m 2G -nic none -display none -serial stdio -no-reboot"
        .split(" "),
      ...["-kernel", kernel, "-initrd", buildInitramfs(dir, files, tests)],
      "-append",
      `console=${serial} quiet loglevel=1 panic=-1 ktimer.guest`,
    ],
    stdin: "null",
    stdout: "piped",
    signal: AbortSignal.timeout(TIME_LIMIT_MS),
  }).spawn();
  let output = "";
  for await (const chunk of guest.stdout) {
    Deno.stdout.writeSync(chunk);
    output += new TextDecoder().decode(chunk);
  }
  await guest.status;
  if (!/^guest status: 0\s*$/m.test(output)) {
    throw new Error(
      output.includes("guest status:")
        ? "The guest's tests did not pass."
        : "The guest crashed or ran out of time before its tests ended.",
    );
  }
}
