// Opening one library file, and saying plainly why that failed.

import { printable } from "../../../arguments/describe.ts";
import { TimerError } from "../../../errors/timer_error.ts";
import { OUT_OF_DESCRIPTORS } from "../status.ts";
import { ABI_VERSION, type Native, SYMBOLS, type Symbols } from "../symbols.ts";
import { registerAddon } from "./addon.ts";

export const BUILD_COMMAND = "`deno task build`";
const REPLACE =
  `rebuild it with ${BUILD_COMMAND}, or write out a matching one with the command line's \`extract\``;

/** Linux's PATH_MAX. */
export const LONGEST_PATH = 4096;

export function loadError(
  code: string,
  problem: string,
  cause?: unknown,
): TimerError {
  // It may quote a user's path, also by way of the dynamic loader's own message.
  const shown = printable(problem, LONGEST_PATH);
  return new TimerError(`Cannot load ktimer's native library: ${shown}`, {
    code,
    ...(cause !== undefined && { cause }),
  });
}

/** The narrowest flag that grants this file, ready for a shell. */
export function grantFor(path: string): string {
  // Deno splits the list at commas, so stop at the folder above the first.
  const granted = path.replace(/[^/]*,.*/s, "") || ".";
  const isPlain = /^[\p{L}\p{N}_@%+=:./-]+$/u.test(granted);
  const quoted = `'${granted.replaceAll("'", "'\\''")}'`;
  return `--allow-ffi=${isPlain ? granted : quoted}`;
}

/** A compiled binary takes no flags. */
export function askFor(flag: string): string {
  return `${Deno.build.standalone ? "compile it again" : "run"} with ${flag}`;
}

/** Anyone can create that folder, so a grant on it would load their code. */
function isInsideBinary(path: string): boolean {
  return Deno.build.standalone && path.includes("/deno-compile-");
}

/** `native` may be called only if `version` is ours. */
function bind(path: string): { native: Symbols; version: number } {
  const library = Deno.dlopen(path, SYMBOLS);
  const native = library.symbols;
  const version = native.ktimer_abi_version();
  // The library is linked so that it stays mapped. Closing it only removes the
  // resource, which a test's sanitizer would report as a leak.
  library.close();
  return { native, version };
}

export function openLibrary(path: string, isEmbedded = false): Native {
  let bound: ReturnType<typeof bind>;
  try {
    bound = bind(path);
  } catch (cause) {
    throw diagnose(path, isEmbedded, cause);
  }
  const { native, version } = bound;
  if (version !== ABI_VERSION) throw otherVersion(path, version);
  return { ...native, attach: registerAddon(native, path) };
}

function otherVersion(path: string, version: number): TimerError {
  return loadError(
    "ENOEXEC",
    `${path} has ABI version ${version}, but this release needs version ${ABI_VERSION}; ${REPLACE}`,
  );
}

function diagnose(
  path: string,
  isEmbedded: boolean,
  cause: unknown,
): TimerError {
  const fail = (code: string, problem: string) =>
    loadError(code, problem, cause);
  const reason = cause instanceof Error ? cause.message : String(cause);
  const isRefused = cause instanceof Deno.errors.NotCapable;
  const isMissing = reason.includes("No such file");
  const name = isEmbedded ? "the embedded copy" : path;
  if (isInsideBinary(path) && (isRefused || isMissing)) {
    return fail(
      isRefused ? "EACCES" : "ENOENT",
      "in a compiled binary, import.meta.url is not beside the binary; use " +
        `load(new URL("${
          path.split("/").at(-1)
        }", pathToFileURL(Deno.execPath()))), ` +
        "and compile it again with --allow-ffi= and that file's absolute path",
    );
  }
  if (isRefused) {
    return fail("EACCES", `it needs FFI access; ${askFor(grantFor(path))}`);
  }
  // The dynamic loader stops at the first version that it misses, not the newest.
  const missed = /version `GLIBC_([\d.]+)' not found/.exec(reason)?.[1];
  if (missed !== undefined) {
    return fail(
      "ENOEXEC",
      `${name} needs a newer glibc than this system's (it misses GLIBC_${missed}, and perhaps later versions too); ` +
        "use one from `deno task release`, which runs wherever Deno does, or build on this system",
    );
  }
  if (reason.includes("failed to map segment")) {
    return fail(
      "EPERM",
      `${name} may not be mapped as code, most likely because ` +
        (isEmbedded
          ? "a security policy forbids running a memfd; give load() a file from the command line's `extract`"
          : "its file system is mounted noexec; move it to one that is not, and give load() that path"),
    );
  }
  if (reason.includes("Permission denied")) {
    return fail(
      "EPERM",
      `this user may not read ${name}; correct its mode and those of its folders`,
    );
  }
  if (reason.includes("Too many open files")) {
    return fail("EMFILE", OUT_OF_DESCRIPTORS);
  }
  if (reason.includes("Failed to register symbol")) {
    const version = abiVersionOf(path);
    if (version !== undefined) return otherVersion(path, version);
    return fail("ENOEXEC", `${path} is some other library; ${REPLACE}`);
  }
  if (isMissing && !isFile(path)) {
    return fail(
      "ENOENT",
      isEmbedded
        ? "the embedded copy is loaded through /proc, which is not mounted; " +
          "mount it, or give load() a file from the command line's `extract`"
        : `${path} does not exist; correct the path`,
    );
  }
  // The dynamic loader passes over another machine's file as if it were absent.
  const namesThisFile = reason.includes(`/${path.split("/").at(-1)}:`);
  if ((isMissing && namesThisFile) || reason.includes("ELF class")) {
    return fail(
      "ENOEXEC",
      `${name} was built for an architecture other than ${Deno.build.arch}; ${REPLACE}`,
    );
  }
  const lacking = /([^\s/:]+): cannot open shared object file/.exec(reason)
    ?.[1];
  if (isMissing && lacking !== undefined) {
    return fail(
      "ENOEXEC",
      `${name} needs ${lacking}, which this system lacks; install that, or use a library from \`deno task release\``,
    );
  }
  return fail("ENOEXEC", `${name} is unusable (${reason}); ${REPLACE}`);
}

function abiVersionOf(path: string): number | undefined {
  const library = Deno.dlopen(path, {
    ktimer_abi_version: { ...SYMBOLS.ktimer_abi_version, optional: true },
  });
  const version = library.symbols.ktimer_abi_version?.();
  library.close();
  return version;
}

/** Needs no read permission: only a path through a file is "Not a directory". */
function isFile(path: string): boolean {
  try {
    Deno.dlopen(`${path}/probe`, {}).close();
    return false;
  } catch (error) {
    return String(error).includes("Not a directory");
  }
}
