// Loading a library from memory, with no write to any disk.

import { loadError } from "./library_file.ts";
import { ABI_VERSION } from "../symbols.ts";

const LIBC = {
  dlopen: { parameters: ["buffer", "i32"], result: "pointer" },
  memfd_create: { parameters: ["buffer", "u32"], result: "i32" },
  write: { parameters: ["i32", "buffer", "usize"], result: "isize" },
  close: { parameters: ["i32"], result: "i32" },
} as const;

// The same on x86-64 and arm64.
const MFD_CLOEXEC = 1;
const RTLD_LAZY = 1;
const RTLD_NOLOAD = 4;
const SONAME = `libktimer.so.${ABI_VERSION}`;

function cString(text: string): Uint8Array<ArrayBuffer> {
  return new TextEncoder().encode(`${text}\0`);
}

/**
 * Returns a name for `Deno.dlopen`. Call it only under an unscoped FFI grant:
 * under a scoped one Deno looks for bare names in the working directory.
 */
export function stageInMemory(image: Uint8Array<ArrayBuffer>): string {
  // The empty name is the running program, so no file is searched for.
  const program = Deno.dlopen("", LIBC);
  const libc = program.symbols;
  try {
    // Workers share the copy that is there, or each would leave one behind.
    if (libc.dlopen(cString(SONAME), RTLD_LAZY | RTLD_NOLOAD)) return SONAME;
    const file = libc.memfd_create(cString("libktimer"), MFD_CLOEXEC);
    const size = BigInt(image.length);
    // It stays open, since the dynamic loader would match a reused name.
    if (file >= 0 && libc.write(file, image, size) === size) {
      return `/proc/self/fd/${file}`;
    }
    if (file >= 0) libc.close(file);
    throw loadError(
      "EIO",
      "the embedded copy could not be put in a memfd; raise RLIMIT_NOFILE (`ulimit -n`) or RLIMIT_FSIZE (`ulimit -f`), " +
        "allow memfd_create, or give load() a file from the command line's `extract`",
    );
  } finally {
    program.close();
  }
}
