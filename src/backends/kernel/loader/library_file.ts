// Opening one library file, and saying plainly why that failed.

import { TimerError } from "../../../errors/timer_error.ts";
import { OUT_OF_DESCRIPTORS } from "../status.ts";
import { ABI_VERSION, type Native, SYMBOLS } from "../symbols.ts";

export const BUILD_COMMAND = "`deno task build`";
const REPLACE =
  `rebuild it with ${BUILD_COMMAND}, or write out a matching one with the command line's \`extract\``;

export function loadError(
  code: string,
  problem: string,
  cause?: unknown,
): TimerError {
  return new TimerError(`Cannot load ktimer's native library: ${problem}`, {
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

export function openLibrary(path: string): Native {
  let library: Deno.DynamicLibrary<typeof SYMBOLS>;
  try {
    library = Deno.dlopen(path, SYMBOLS);
  } catch (cause) {
    throw diagnose(path, cause);
  }
  const version = library.symbols.ktimer_abi_version();
  // The library is linked so that it stays mapped. Closing it only removes the
  // resource, which a test's sanitizer would report as a leak.
  library.close();
  if (version !== ABI_VERSION) throw otherVersion(path, version);
  return library.symbols;
}

function otherVersion(path: string, version: number): TimerError {
  return loadError(
    "ENOEXEC",
    `${path} has ABI version ${version}, but this release needs version ${ABI_VERSION}; ${REPLACE}`,
  );
}

function diagnose(path: string, cause: unknown): TimerError {
  const fail = (code: string, problem: string) =>
    loadError(code, problem, cause);
  if (cause instanceof Deno.errors.NotCapable) {
    return fail("EACCES", `it needs FFI access; run with ${grantFor(path)}`);
  }
  const reason = cause instanceof Error ? cause.message : String(cause);
  if (reason.includes("Too many open files")) {
    return fail("EMFILE", OUT_OF_DESCRIPTORS);
  }
  if (reason.includes("Failed to register symbol")) {
    const version = abiVersionOf(path);
    if (version !== undefined) return otherVersion(path, version);
    return fail("ENOEXEC", `${path} is some other library; ${REPLACE}`);
  }
  const isMissing = reason.includes("No such file");
  if (isMissing && !isFile(path)) {
    return fail("ENOENT", `${path} does not exist; correct the path`);
  }
  // The dynamic loader passes over another machine's file as if it were absent.
  const namesThisFile = reason.includes(`/${path.split("/").at(-1)}:`);
  if ((isMissing && namesThisFile) || reason.includes("ELF class")) {
    return fail(
      "ENOEXEC",
      `${path} was built for an architecture other than ${Deno.build.arch}; ${REPLACE}`,
    );
  }
  return fail("ENOEXEC", `${path} is unusable (${reason}); ${REPLACE}`);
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
