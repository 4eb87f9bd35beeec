// The guest's whole file system: programs, the project, and an init that tests it.

import { cpSync } from "node:fs";
import { dirname } from "node:path";
import { outputOf } from "../../tools/run_tool.ts";
import { locate } from "../platforms/host.ts";
import { ROOT } from "../support/subprocess.ts";

const PROJECT = [
  "deno.json",
  "mod.ts",
  "portable.ts",
  "testing.ts",
  "src",
  "lib",
  "tests",
  "tools",
  "examples",
];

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
echo "Linux $(uname -r) $(uname -m)"
cd /ktimer
deno test -A --no-check ${tests.join(" ")} </dev/null
echo "guest status: $?"
poweroff -f
`;

/**
 * `files` maps the guest's paths to the host's. It must have /bin/busybox,
 * /tools/deno and the libraries that they need.
 */
export function buildInitramfs(dir, files, tests) {
  const cpio = locate("cpio", "cpio");
  const root = `${dir.path}/root`;
  const copy = (from, to) => {
    Deno.mkdirSync(dirname(root + to), { recursive: true });
    cpSync(from, root + to, { recursive: true, dereference: true });
  };
  for (const [to, from] of Object.entries(files)) copy(from, to);
  for (const path of PROJECT) copy(`${ROOT}/${path}`, `/ktimer/${path}`);
  Deno.chmodSync(dir.write("root/init", initScript(tests)), 0o755);
  outputOf("sh", ["-c", `find . | ${cpio} -o -H newc -R 0:0 > ../initramfs`], {
    cwd: root,
  });
  return `${dir.path}/initramfs`;
}
