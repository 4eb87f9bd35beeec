// deno task test:vm [kernel image] [test files …]: runs tests in a QEMU guest that has
// no network and no disk, where they may set the clock and suspend. It needs an x86-64
// host with qemu-system-x86, busybox-static, cpio and util-linux.

import { cpSync } from "node:fs";
import { dirname } from "node:path";
import { outputOf, runTool } from "../../tools/run_tool.ts";
import { ROOT, tempDir } from "../support/subprocess.ts";

const TESTS = [
  "tests/vm/steps_test.ts",
  "tests/vm/suspend_test.ts",
  "tests/process/namespaces_test.ts",
  "tests/process/tuning_test.ts",
  "tests/conformance",
  "tests/api/cpu_clock_test.ts",
];
const PROJECT = [
  "deno.json",
  "mod.ts",
  "portable.ts",
  "testing.ts",
  "src",
  "lib",
  "tests",
  "examples",
];
const TIME_LIMIT_MS = 30 * 60_000;

const initScript = (tests) =>
  `#!/bin/busybox sh
/bin/busybox --install -s /bin
export PATH=/tools:/bin HOME=/tmp NO_COLOR=1 DENO_NO_UPDATE_CHECK=1
mkdir -p /proc /sys /dev /tmp
chmod 755 /
chmod 1777 /tmp
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
ip link set lo up
echo "Linux $(uname -r)"
cd /ktimer
deno test -A --no-check ${tests.join(" ")} </dev/null
echo "guest status: $?"
poweroff -f
`;

function locate(command, debianPackage) {
  try {
    return outputOf("sh", ["-c", `command -v ${command}`]).trim();
  } catch {
    throw new Error(
      `Cannot boot: ${command} is missing; install ${debianPackage}`,
    );
  }
}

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

function buildInitramfs(dir, tests) {
  const root = `${dir.path}/root`;
  const copy = (from, to) => {
    Deno.mkdirSync(dirname(root + to), { recursive: true });
    cpSync(from, root + to, { recursive: true, dereference: true });
  };
  copy(locate("busybox", "busybox-static"), "/bin/busybox");
  const programs = {
    deno: Deno.execPath(),
    unshare: locate("unshare", "util-linux"),
    chrt: locate("chrt", "util-linux"),
  };
  for (const [name, path] of Object.entries(programs)) {
    copy(path, `/tools/${name}`);
    for (const library of outputOf("ldd", [path]).match(/\/\S+(?= \()/g)) {
      copy(library, library);
    }
  }
  for (const path of PROJECT) copy(`${ROOT}/${path}`, `/ktimer/${path}`);
  Deno.chmodSync(dir.write("root/init", initScript(tests)), 0o755);
  const cpio = locate("cpio", "cpio");
  outputOf("sh", ["-c", `find . | ${cpio} -o -H newc -R 0:0 > ../initramfs`], {
    cwd: root,
  });
  return `${dir.path}/initramfs`;
}

await runTool(async () => {
  const [given, ...tests] = Deno.args;
  const [qemu, kernel] = [
    locate("qemu-system-x86_64", "qemu-system-x86"),
    findKernel(given),
  ];
  using dir = tempDir();
  const guest = new Deno.Command(qemu, {
    args: [
      // Under QEMU 7.2, cmpxchg16b corrupts the flags of a Linux 6.12 that is resuming.
      ...["-cpu", "max,-cx16"],
      ..."-accel tcg -smp 2 -m 2G -nic none -display none -serial stdio -no-reboot"
        .split(" "),
      ...[
        "-kernel",
        kernel,
        "-initrd",
        buildInitramfs(dir, tests.length > 0 ? tests : TESTS),
      ],
      ...["-append", "console=ttyS0 quiet loglevel=1 panic=-1 ktimer.guest"],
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
});
