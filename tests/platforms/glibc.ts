// deno task test:glibc [test files …]: runs tests on the release's library, with a copy
// of Deno that loads the glibc of RHEL 8. It needs an x86-64 host with micromamba and
// patchelf, and what `deno task release` needs.

import { outputOf, runTool } from "../../tools/run_tool.ts";
import { ROOT, tempDir } from "../support/subprocess.ts";
import { cached, locate } from "./host.ts";

const GLIBC = "2.28";
// Not tests/deploy, which builds libraries of its own against the host's glibc.
const TESTS = [
  "tests/conformance",
  "tests/api",
  "tests/driver",
  "tests/process",
];
const PRINT_GLIBC = `
  const { symbols } = Deno.dlopen("", {
    gnu_get_libc_version: { parameters: [], result: "pointer" },
  });
  console.log(Deno.UnsafePointerView.getCString(symbols.gnu_get_libc_version()));`;

function fetchGlibc(folder) {
  outputOf(locate("micromamba", "micromamba"), [
    ..."create --yes --quiet --override-channels --channel conda-forge"
      .split(" "),
    `--prefix=${folder}`,
    `sysroot_linux-64=${GLIBC}`,
    // Deno needs libgcc_s, and the host's needs the host's glibc.
    "libgcc",
  ]);
}

/** Patched, not started through ld.so, so that the tests' subprocesses get it too. */
function oldDeno(dir) {
  const patchelf = locate("patchelf", "patchelf");
  const prefix = cached(`glibc-${GLIBC}`, fetchGlibc);
  const libraries = `${prefix}/x86_64-conda-linux-gnu/sysroot/lib64`;
  const deno = `${dir.path}/deno`;
  Deno.copyFileSync(Deno.execPath(), deno);
  outputOf(patchelf, [
    ...["--set-interpreter", `${libraries}/ld-linux-x86-64.so.2`],
    // Unlike a RUNPATH, an RPATH also holds for the libraries that Deno opens.
    ...["--force-rpath", "--set-rpath", `${libraries}:${prefix}/lib`],
    deno,
  ]);
  const loaded = outputOf(deno, ["eval", "--no-config", PRINT_GLIBC]).trim();
  if (loaded === GLIBC) return deno;
  throw new Error(
    `Cannot test: Deno loaded glibc ${loaded}, not ${GLIBC}; delete ${prefix} and try again`,
  );
}

await runTool(async () => {
  if (Deno.build.arch !== "x86_64") {
    throw new Error(`Cannot test: glibc ${GLIBC} needs an x86-64 host`);
  }
  using dir = tempDir();
  const deno = oldDeno(dir);
  console.log(`glibc ${GLIBC}`);
  const { success } = await new Deno.Command(deno, {
    args: [
      ..."test -A --lock=dev.lock --frozen --no-check --parallel".split(" "),
      ...(Deno.args.length > 0 ? Deno.args : TESTS),
    ],
    cwd: ROOT,
  }).spawn().status;
  if (!success) throw new Error(`The tests did not pass on glibc ${GLIBC}.`);
});
