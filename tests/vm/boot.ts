// deno task test:vm [kernel image] [test files …]: runs tests in a QEMU guest that has
// no network and no disk, where they may set the clock and suspend. It needs an x86-64
// host with qemu-system-x86, busybox-static, cpio and util-linux.

import { outputOf, runTool } from "../../tools/run_tool.ts";
import { locate } from "../platforms/host.ts";
import { testInGuest } from "./qemu.ts";

const TESTS = [
  "tests/vm/cpuset_test.ts",
  "tests/vm/pid_reuse_test.ts",
  "tests/vm/steps_test.ts",
  "tests/vm/suspend_test.ts",
  "tests/vm/watchdog_test.ts",
  "tests/process/automatic_tuning_test.ts",
  "tests/process/namespaces_test.ts",
  "tests/process/own_timer_exit_test.ts",
  "tests/process/tuning_test.ts",
  "tests/conformance",
  "tests/api/cpu_clock_test.ts",
  "tests/api/task_end_test.ts",
];

function findKernel(given) {
  const image = given ??
    outputOf("sh", ["-c", "ls -v /boot/vmlinuz-* 2>/dev/null | tail -1"])
      .trim();
  try {
    Deno.openSync(image).close();
    return image;
  } catch {
    throw new Error(
      "Cannot boot: name a readable kernel image. `apt-get download linux-image-VERSION-amd64` and " +
        "`dpkg-deb -x` give one, as boot/vmlinuz-VERSION-amd64",
    );
  }
}

function hostFiles() {
  const files = { "/bin/busybox": locate("busybox", "busybox-static") };
  const programs = {
    deno: Deno.execPath(),
    unshare: locate("unshare", "util-linux"),
    chrt: locate("chrt", "util-linux"),
  };
  for (const [name, path] of Object.entries(programs)) {
    files[`/tools/${name}`] = path;
    for (const library of outputOf("ldd", [path]).match(/\/\S+(?= \()/g)) {
      files[library] = library;
    }
  }
  return files;
}

await runTool(() => {
  const [given, ...tests] = Deno.args;
  return testInGuest({
    qemu: locate("qemu-system-x86_64", "qemu-system-x86"),
    // Under QEMU 7.2, cmpxchg16b corrupts the flags of a Linux 6.12 that is resuming.
    flags: ["-cpu", "max,-cx16"],
    serial: "ttyS0",
    kernel: findKernel(given),
    files: hostFiles(),
  }, tests.length > 0 ? tests : TESTS);
});
