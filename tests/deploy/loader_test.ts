// Which library is loaded, and what is said when none can be.

import assert from "node:assert/strict";
import { checkPlatform } from "../../src/backends/kernel/loader/platform.ts";
import { ABI_VERSION, SYMBOLS } from "../../src/backends/kernel/symbols.ts";
import { checkPortable } from "../../tools/portability.ts";
import {
  deno,
  LIBRARY,
  MOD,
  ROOT,
  start,
  tempDir,
  testUnless,
  works,
} from "../support/subprocess.ts";
import {
  assertRefused,
  assertSteady,
  copyPackage,
  copySource,
  mainJob,
} from "./main_job.ts";

const FILE_NAME = LIBRARY.split("/").at(-1);

function scratchTest(name, body) {
  Deno.test(name, async () => {
    using dir = tempDir();
    await body(dir, { cwd: dir.path });
  });
}

/** Runs a program that prints the libraries which it has mapped. */
async function mapped(dir, flags, { specifier = MOD, prelude = "", env } = {}) {
  const file = dir.write(
    "mapped.js",
    `import { load, now } from "${specifier}";
    ${prelude}
    const maps = Deno.readTextFileSync("/proc/self/maps");
    console.log([...new Set(maps.match(/\\/\\S*(libktimer|\\.ktimer)\\S*/g))].join());`,
  );
  return (await deno(["run", "--no-prompt", ...flags, file], {
    cwd: dir.path,
    env,
  }).succeeds()).trim();
}

scratchTest(
  "importing needs no permission and loads nothing",
  async (dir, here) => {
    const file = dir.write(
      "import.js",
      `import "${MOD}"; console.log("steady");`,
    );
    await assertSteady([file], here);
    assert.equal(await mapped(dir, ["-A"]), "");
  },
);

scratchTest(
  "the main job needs only a grant for the checkout",
  async (dir, here) => {
    await assertSteady([
      `--allow-ffi=${ROOT}`,
      dir.write("app.js", mainJob(MOD)),
    ], here);
  },
);

scratchTest(
  "a missing grant names the exact flag, which then works",
  async (dir, here) => {
    const file = dir.write("app.js", mainJob(MOD));
    await assertRefused([file], here, "--allow-ffi=", LIBRARY);
    await assertRefused(
      [`--allow-ffi=${dir.path}`, file],
      here,
      "--allow-ffi=",
      LIBRARY,
    );
    await assertSteady([`--allow-ffi=${LIBRARY}`, file], here);
  },
);

scratchTest(
  "an unbuilt checkout imports, and names the build command on first use",
  async (dir, here) => {
    await copySource(`${dir.path}/unbuilt`);
    const file = dir.write("app.ts", mainJob("./unbuilt/mod.ts"));
    for (const flags of [[], ["--allow-ffi"], ["--allow-ffi=unbuilt"]]) {
      await assertRefused(
        [...flags, file],
        here,
        "has not been built",
        "deno task build",
      );
    }
  },
);

Deno.test("another OS or an old Deno gets one plain sentence", () => {
  const refusal = (message) => ({
    name: "TimerError",
    code: "ENOSYS",
    message,
  });
  assert.throws(
    () => checkPlatform("darwin", "2.9.6"),
    refusal(/^[^.]*cannot run on macOS; [^.]*ktimer\/portable" there\.$/),
  );
  assert.throws(
    () => checkPlatform("windows", "2.9.6"),
    refusal(/^[^.]*cannot run on Windows; [^.]*ktimer\/portable" there\.$/),
  );
  for (const old of ["2.7.14", "1.46.3"]) {
    assert.throws(
      () => checkPlatform("linux", old),
      refusal(`ktimer needs Deno 2.8 or newer, but this is Deno ${old}.`),
    );
  }
  for (const version of ["2.8.0", "2.10.1+abc", "3.0.0"]) {
    checkPlatform("linux", version);
  }
});

scratchTest(
  "the order is load(), KTIMER_LIBRARY, beside the module, embedded",
  async (dir) => {
    const [given, named] = ["given", "named"].map((name) =>
      `${dir.path}/${name}.ktimer`
    );
    for (const copy of [given, named]) Deno.copyFileSync(LIBRARY, copy);
    const env = { KTIMER_LIBRARY: named };
    assert.equal(
      await mapped(dir, ["-A"], {
        prelude: `load("given.ktimer"); now();`,
        env,
      }),
      given,
    );
    assert.equal(await mapped(dir, ["-A"], { prelude: "now();", env }), named);
    assert.equal(await mapped(dir, ["-A"], { prelude: "load();" }), LIBRARY);
    await copyPackage(`${dir.path}/copy`);
    Deno.removeSync(`${dir.path}/copy/lib/${FILE_NAME}`);
    assert.equal(
      await mapped(dir, ["-A"], {
        specifier: "./copy/mod.ts",
        prelude: "now();",
      }),
      "/memfd:libktimer",
    );
  },
);

scratchTest(
  "KTIMER_LIBRARY is read only when it is already granted",
  async (dir, here) => {
    const file = dir.write("app.js", mainJob(MOD));
    const granted = ["--allow-ffi", "--allow-env=KTIMER_LIBRARY", file];
    const env = { KTIMER_LIBRARY: `${dir.path}/missing.so` };
    await assertSteady(["--allow-ffi", file], { ...here, env });
    await assertRefused(granted, { ...here, env }, "missing.so does not exist");
    await assertRefused(granted, {
      ...here,
      env: { KTIMER_LIBRARY: "./lib.so" },
    }, "absolute");
  },
);

scratchTest(
  "load() takes a file URL, and refuses a second library",
  async (dir, here) => {
    const url = JSON.stringify(
      new URL(`../../lib/${FILE_NAME}`, import.meta.url).href,
    );
    const twice = `load(new URL(${url})); load(${url}); load();`;
    await assertSteady([
      "--allow-ffi",
      dir.write("same.js", mainJob(MOD, twice)),
    ], here);
    const other = dir.write(
      "other.js",
      mainJob(MOD, `load(); load("/opt/other.so");`),
    );
    await assertRefused(
      ["--allow-ffi", other],
      here,
      "already in use",
      "before the first",
    );
  },
);

scratchTest(
  "a library that does not fit is refused in plain words, with no fallback",
  async (dir, here) => {
    const stub = (name, functions) => {
      const source = functions.map((name) =>
        `#[unsafe(no_mangle)] extern "C" fn ${name}() -> i32 { ${
          ABI_VERSION + 1
        } }`
      );
      return start([
        "rustc",
        "--crate-type=cdylib",
        "-o",
        `${name}.so`,
        dir.write(`${name}.rs`, source.join("\n")),
      ], here).succeeds();
    };
    await stub("newer", Object.keys(SYMBOLS));
    await stub("changed", ["ktimer_abi_version"]);
    await stub("stranger", ["hello"]);
    const image = Deno.readFileSync(LIBRARY);
    const [MACHINE_OFFSET, RISC_V] = [18, 243];
    Deno.writeFileSync(
      `${dir.path}/foreign.so`,
      image.with(MACHINE_OFFSET, RISC_V),
    );
    dir.write("text.so", "not a library ".repeat(10));
    for (
      const [name, words] of Object.entries({
        newer: `ABI version ${ABI_VERSION + 1}`,
        changed: `ABI version ${ABI_VERSION + 1}`,
        stranger: "some other library",
        foreign: `architecture other than ${Deno.build.arch}`,
        text: "unusable",
        missing: "does not exist",
      })
    ) {
      const file = dir.write("app.js", mainJob(MOD, `load("${name}.so");`));
      await assertRefused(
        [`--allow-ffi=${name}.so,${ROOT}`, file],
        here,
        `${name}.so`,
        words,
      );
    }
  },
);

scratchTest(
  "a package built for another architecture says so",
  async (dir, here) => {
    await copySource(`${dir.path}/copy`, { riscv64: "" });
    await assertRefused(
      ["--allow-ffi", dir.write("app.js", mainJob("./copy/mod.ts"))],
      here,
      "riscv64",
      Deno.build.arch,
    );
  },
);

scratchTest(
  "a compiled binary would not look beside its modules",
  async (dir) => {
    const prelude =
      `Object.defineProperty(Deno, "build", { value: { ...Deno.build, standalone: true } }); now();`;
    assert.equal(await mapped(dir, ["-A"], { prelude }), "/memfd:libktimer");
  },
);

Deno.test("the library is stripped and under 500 KiB", () => {
  const image = Deno.readFileSync(LIBRARY);
  assert.ok(image.length < 500 * 1024, `${image.length} bytes`);
  assert.ok(!new TextDecoder("latin1").decode(image).includes(".symtab\0.s"));
});

const AS_BINARY =
  `Object.defineProperty(Deno, "build", { value: { ...Deno.build, standalone: true } });`;

scratchTest(
  "a compiled binary is told to be compiled again, and never to trust a temporary folder",
  async (dir, here) => {
    const app = (prelude) =>
      dir.write("app.js", mainJob(MOD, AS_BINARY + prelude));
    await assertRefused([app("")], here, "compile it again with --allow-ffi");
    await assertRefused(
      [app(`load("/opt/k.so");`)],
      here,
      "compile it again with --allow-ffi=/opt/k.so",
    );
    for (const flags of [[], ["--allow-ffi"]]) {
      const file = app(
        `load(new URL("file://${dir.path}/deno-compile-app/libktimer.so"));`,
      );
      const { stderr } = await deno(["run", "--no-prompt", ...flags, file])
        .ends();
      const [message] = /TimerError: .*/.exec(stderr);
      assert.match(message, /Deno\.execPath\(\).*compile it again/);
      assert.doesNotMatch(message, /deno-compile-/);
    }
  },
);

scratchTest(
  "a library is found beside the executable, under a grant for it alone",
  async (dir, here) => {
    Deno.copyFileSync(Deno.execPath(), `${dir.path}/app`);
    Deno.copyFileSync(LIBRARY, `${dir.path}/libktimer.so`);
    const prelude = `import { pathToFileURL } from "node:url"; ${AS_BINARY}
    load(new URL("libktimer.so", pathToFileURL(Deno.execPath())));`;
    const args = [
      "run",
      "--no-prompt",
      `--allow-ffi=${dir.path}/libktimer.so`,
      dir.write("app.js", mainJob(MOD, prelude)),
    ];
    assert.equal(
      await start([`${dir.path}/app`, ...args], here).succeeds(),
      "steady\n",
    );
  },
);

/** The library, with one name in its string table replaced by another as long. */
function patched(pattern, replacement) {
  const image = Deno.readFileSync(LIBRARY);
  const { index } = pattern.exec(new TextDecoder("latin1").decode(image));
  image.set(new TextEncoder().encode(replacement), index);
  return image;
}

const needingNewGlibc = () => patched(/GLIBC_2\.\d\d\0/, "GLIBC_9.99");

scratchTest(
  "a glibc that is too old, or a missing dependency, is named",
  async (dir, here) => {
    Deno.writeFileSync(`${dir.path}/new.so`, needingNewGlibc());
    Deno.writeFileSync(
      `${dir.path}/needy.so`,
      patched(/libc\.so\.6\0/, "libz.so.9"),
    );
    for (
      const [name, cause] of Object.entries({
        new:
          "needs a newer glibc than this system's (it misses GLIBC_9.99, and perhaps later",
        needy: "needs libz.so.9",
      })
    ) {
      const file = dir.write("app.js", mainJob(MOD, `load("${name}.so");`));
      await assertRefused(
        ["--allow-ffi", file],
        here,
        cause,
        "deno task release",
      );
    }
  },
);

Deno.test("a release refuses a library that older systems could not load", () => {
  const image = (...names) =>
    new TextEncoder().encode(`\0${names.join("\0")}\0`);
  assert.equal(
    checkPortable(image("GLIBC_2.3.4", "GLIBC_2.27", "GLIBC_2.9"), "it"),
    "2.27",
  );
  assert.throws(
    () => checkPortable(needingNewGlibc(), "it"),
    /needs glibc 9\.99/,
  );
  assert.throws(
    () => checkPortable(image("GLIBC_2.17", "libgcc_s.so.1"), "it"),
    /libgcc_s/,
  );
});

scratchTest(
  "a failed embedded load leaves no descriptor behind",
  async (dir) => {
    const libraries = { [Deno.build.arch]: needingNewGlibc().toBase64() };
    await copySource(`${dir.path}/copy`, libraries);
    const file = dir.write(
      "app.js",
      `import assert from "node:assert";
    import { now } from "./copy/mod.ts";
    import { descriptors } from "${ROOT}/tests/support/proc.ts";
    for (const _ of [1, 2, 3]) assert.throws(() => now(), /the embedded copy needs a newer glibc.*9.99/);
    console.log([...descriptors().values()].filter((target) => target.includes("memfd")).length);`,
    );
    assert.equal(await deno(["run", "-A", file]).succeeds(), "0\n");
  },
);

scratchTest(
  "another library that was loaded from the same descriptor number is not taken for ours",
  async (dir, here) => {
    await start([
      "rustc",
      "--crate-type=cdylib",
      "-o",
      "other.so",
      dir.write("other.rs", ""),
    ], here).succeeds();
    const prelude = `${AS_BINARY}
    const { closeSync, openSync } = await import("node:fs");
    const file = openSync("other.so");
    Deno.dlopen("/proc/self/fd/" + file, {});
    closeSync(file);`;
    await assertSteady(
      ["-A", dir.write("app.js", mainJob(MOD, prelude))],
      here,
    );
  },
);

const PRIVATELY = ["unshare", "--map-root-user", "--mount"];

testUnless(
  !works(...PRIVATELY, "true") && "no mount namespace can be made",
  "a noexec mount and a missing /proc are named",
  async () => {
    using dir = tempDir();
    const script =
      `mount -t tmpfs -o noexec none jail && cp '${LIBRARY}' jail/k.so && exec "$@"`;
    Deno.mkdirSync(`${dir.path}/jail`);
    const here = {
      cwd: dir.path,
      prefix: [...PRIVATELY, "sh", "-c", script, "sh"],
    };
    const app = (prelude) => ["-A", dir.write("app.js", mainJob(MOD, prelude))];
    await assertRefused(app(`load("jail/k.so");`), here, "noexec", "move it");
    // Only once Deno has started, since it cannot import node:net without /proc.
    const hide =
      `new Deno.Command("mount", { args: ["-t", "tmpfs", "none", "/proc"] }).outputSync();`;
    await assertRefused(
      app(AS_BINARY + hide),
      here,
      "/proc, which is not mounted",
      "extract",
    );
  },
);
