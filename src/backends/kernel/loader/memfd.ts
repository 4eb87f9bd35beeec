// Loading a library from memory, with no write to any disk.

import { loadError, openLibrary } from "./library_file.ts";
import { ABI_VERSION, type Native } from "../symbols.ts";

const LIBC = {
  dlopen: { parameters: ["buffer", "i32"], result: "pointer" },
  dlclose: { parameters: ["pointer"], result: "i32" },
  fcntl: { parameters: ["i32", "i32", "i32"], result: "i32" },
  memfd_create: { parameters: ["buffer", "u32"], result: "i32" },
  write: { parameters: ["i32", "buffer", "usize"], result: "isize" },
  close: { parameters: ["i32"], result: "i32" },
} as const;

// The same on x86-64 and arm64.
const MFD_CLOEXEC = 1;
const F_DUPFD_CLOEXEC = 1030;
const RTLD_LAZY = 1;
const RTLD_NOLOAD = 4;
const SONAME = `libktimer.so.${ABI_VERSION}`;

function cString(text: string): Uint8Array<ArrayBuffer> {
  return new TextEncoder().encode(`${text}\0`);
}

type Libc = Deno.DynamicLibrary<typeof LIBC>["symbols"];

function isLoaded(libc: Libc, name: string): boolean {
  const handle = libc.dlopen(cString(name), RTLD_LAZY | RTLD_NOLOAD);
  if (handle !== null) libc.dlclose(handle);
  return handle !== null;
}

/** Returns a descriptor whose path the dynamic loader does not know yet. */
function stage(libc: Libc, image: Uint8Array<ArrayBuffer>): number {
  let file = libc.memfd_create(cString("libktimer"), MFD_CLOEXEC);
  const size = BigInt(image.length);
  const isWritten = file >= 0 && libc.write(file, image, size) === size;
  // Other code may have loaded a library from this number, and then closed it.
  while (isWritten && file >= 0 && isLoaded(libc, pathOf(file))) {
    const higher = libc.fcntl(file, F_DUPFD_CLOEXEC, file + 1);
    libc.close(file);
    file = higher;
  }
  if (isWritten && file >= 0) return file;
  if (file >= 0) libc.close(file);
  throw loadError(
    "EIO",
    "the embedded copy could not be put in a memfd; raise RLIMIT_NOFILE (`ulimit -n`) or RLIMIT_FSIZE (`ulimit -f`), " +
      "allow memfd_create, or give load() a file from the command line's `extract`",
  );
}

function pathOf(file: number): string {
  return `/proc/self/fd/${file}`;
}

/**
 * Call it only under an unscoped FFI grant: under a scoped one Deno looks for bare
 * names in the working directory.
 */
export function openInMemory(image: () => Uint8Array<ArrayBuffer>): Native {
  // The empty name is the running program, so no file is searched for.
  const program = Deno.dlopen("", LIBC);
  const libc = program.symbols;
  let file = -1;
  try {
    // Workers share the copy that is there, or each would leave one behind.
    if (isLoaded(libc, SONAME)) return openLibrary(SONAME, true);
    // It stays open, or other code that reused the number would be given ours.
    const path = pathOf(file = stage(libc, image()));
    libc.dlopen(cString(path), RTLD_LAZY);
    // Workers that start together each get here, and the name leads them all to the first
    // copy. If it leads nowhere, opening the path says why.
    return openLibrary(isLoaded(libc, SONAME) ? SONAME : path, true);
  } catch (error) {
    if (file >= 0) libc.close(file);
    throw error;
  } finally {
    program.close();
  }
}
