// deno task test:arm64 [test files …]: runs tests on the release's arm64 library, in an
// emulated guest with no network. It needs Debian 12 or 13 with qemu-system-arm, cpio
// and npm, and what `deno task release` needs to include arm64.

import { existsSync } from "node:fs";
import { outputOf, runTool } from "../../tools/run_tool.ts";
import { ROOT, tempDir } from "../support/subprocess.ts";
import { testInGuest } from "../vm/qemu.ts";
import { debianArchive } from "./debian.ts";
import { cached, locate } from "./host.ts";

const TESTS = [
  "tests/conformance",
  "tests/vm/steps_test.ts",
  "tests/process/abi_test.ts",
  "tests/process/tuning_test.ts",
];
const KERNEL = "^linux-image-6\\.12\\.[0-9]+\\+deb[0-9]+-cloud-arm64$";
const PACKAGES = [
  "busybox-static",
  "libc6",
  "libgcc-s1",
  "util-linux",
  "coreutils",
];
/** Busybox lacks these, or the options that tests give them. */
const TOOLS = ["chrt", "taskset", "timeout", "unshare"];

function fetchDebian(folder) {
  using dir = tempDir();
  const archive = debianArchive(dir, "arm64");
  archive.unpack([archive.newest(KERNEL), ...PACKAGES], folder);
}

function fetchDeno(folder) {
  const npm = locate("npm", "npm");
  const name = `@deno/linux-arm64-glibc@${Deno.version.deno}`;
  Deno.mkdirSync(folder);
  const options = { cwd: folder };
  const tarball = outputOf(npm, ["pack", name], options).trim();
  outputOf("tar", ["-xf", tarball, "--strip-components=1"], options);
  Deno.removeSync(`${folder}/${tarball}`);
  Deno.chmodSync(`${folder}/deno`, 0o755);
}

await runTool(() => {
  if (!existsSync(`${ROOT}/lib/libktimer-aarch64.so`)) {
    throw new Error(
      "Cannot test: lib/ has no arm64 library; run `rustup target add aarch64-unknown-linux-gnu`",
    );
  }
  const qemu = locate("qemu-system-aarch64", "qemu-system-arm");
  const debian = cached("debian-arm64", fetchDebian);
  const deno = cached(`deno-${Deno.version.deno}-arm64`, fetchDeno);
  // Debian 13 moved /bin and /lib into /usr.
  const find = (path) =>
    [`${debian}/${path}`, `${debian}/usr/${path}`].find(existsSync);
  const kernel = Array.from(Deno.readDirSync(`${debian}/boot`))
    .find(({ name }) => name.startsWith("vmlinuz-")).name;
  return testInGuest({
    qemu,
    flags: ["-M", "virt", "-cpu", "cortex-a72"],
    serial: "ttyAMA0",
    kernel: `${debian}/boot/${kernel}`,
    files: {
      "/bin/busybox": find("bin/busybox"),
      "/lib": find("lib/aarch64-linux-gnu"),
      "/tools/deno": `${deno}/deno`,
      ...Object.fromEntries(
        TOOLS.map((name) => [`/tools/${name}`, find(`bin/${name}`)]),
      ),
    },
  }, Deno.args.length > 0 ? Deno.args : TESTS);
});
