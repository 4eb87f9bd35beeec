/// Raise with every change to a signature or a meaning in `lib.rs`, and in `src/backends/kernel/symbols.ts`.
const ABI_VERSION: u32 = 9;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-env=KTIMER_ABI_VERSION={ABI_VERSION}");
    // Deno calls dlclose while the reader thread and the signal handlers still need this code.
    println!("cargo::rustc-link-arg-cdylib=-Wl,-z,nodelete");
    // Lets a Worker find the copy that another thread loaded from memory.
    println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,libktimer.so.{ABI_VERSION}");
}
