// The C library, for tests that play the part of other native code.

let symbols;

export function libc() {
  if (symbols) return symbols;
  const call = (...parameters) => ({ parameters, result: "i32" });
  const program = Deno.dlopen("", {
    clock_getres: call("i32", "buffer"),
    close: call("i32"),
    dup: call("i32"),
    dup2: call("i32", "i32"),
    execv: call("buffer", "buffer"),
    getitimer: call("i32", "buffer"),
    getrlimit: call("i32", "buffer"),
    kill: call("i32", "i32"),
    raise: call("i32"),
    setitimer: call("i32", "buffer", "buffer"),
    setrlimit: call("i32", "buffer"),
    setuid: call("u32"),
    sigprocmask: call("i32", "buffer", "buffer"),
    sigqueue: call("i32", "i32", "u64"),
    syscall: call("i64", "i64", "buffer", "i64", "i64"),
    syscall3: { ...call("i64", "i64", "i64", "i64"), name: "syscall" },
    syscall4: {
      ...call("i64", "i64", "i64", "buffer", "i64"),
      name: "syscall",
    },
    signal: { parameters: ["i32", "usize"], result: "usize" },
    // Its counts wrap at 4 GiB, but mallinfo2 needs glibc 2.33.
    mallinfo: { parameters: [], result: { struct: Array(10).fill("u32") } },
  });
  program.close();
  // glibc has had a function for it only since 2.30.
  const TGKILL = { x86_64: 234, aarch64: 131 }[Deno.build.arch];
  const tgkill = (...args) => symbols.syscall3(TGKILL, ...args);
  return symbols = { ...program.symbols, tgkill };
}

/** Disarms a POSIX timer behind its owner's back, by the kernel's id. */
export function disarmKernelTimer(id) {
  const TIMER_SETTIME = { x86_64: 223, aarch64: 110 }[Deno.build.arch];
  return libc().syscall4(TIMER_SETTIME, id, 0, new BigInt64Array(4), 0);
}

// Linux's generic numbers, which x86-64 and arm64 share.
export const RLIMIT = { NPROC: 6, NOFILE: 7, SIGPENDING: 11, RTPRIO: 14 };
export const ITIMER = { real: 0, virtual: 1, prof: 2 };
export const SIG_DFL = 0n;
export const SIG_IGN = 1n;

/** Lowers a soft limit, and returns a function that puts it back. */
export function lowerLimit(resource, soft) {
  const limits = new BigUint64Array(2);
  libc().getrlimit(resource, limits);
  libc().setrlimit(resource, BigUint64Array.of(BigInt(soft), limits[1]));
  return () => libc().setrlimit(resource, limits);
}

/** The kernel's time left on an itimer, in microseconds. */
export function itimerLeft(kind) {
  const setting = new BigInt64Array(4);
  libc().getitimer(ITIMER[kind], setting);
  return setting[2] * 1_000_000n + setting[3];
}

/**
 * The scheduler's tick, in nanoseconds. A CPU clock's steps do not tell it,
 * since a virtual machine takes stolen time off each one.
 */
export function schedulerTick() {
  const CLOCK_MONOTONIC_COARSE = 6;
  const step = new BigInt64Array(2);
  libc().clock_getres(CLOCK_MONOTONIC_COARSE, step);
  return step[1];
}

/** Bytes in use on the JavaScript heap and in malloc. Needs --expose-gc. */
export function memoryInUse() {
  globalThis.gc();
  const info = new Uint32Array(libc().mallinfo().buffer);
  const [mapped, allocated] = [info[4], info[7]];
  return Deno.memoryUsage().heapUsed + mapped + allocated;
}

export function execv(...args) {
  const strings = args.map((arg) => new TextEncoder().encode(`${arg}\0`));
  const address = (bytes) =>
    Deno.UnsafePointer.value(Deno.UnsafePointer.of(bytes));
  libc().execv(strings[0], BigUint64Array.of(...strings.map(address), 0n));
  throw new Error(`could not exec ${args[0]}`);
}

/** The calling thread's sched_getattr. */
export function scheduling() {
  const SCHED_GETATTR = { x86_64: 315n, aarch64: 275n }[Deno.build.arch];
  const fields = new BigUint64Array(6);
  libc().syscall(SCHED_GETATTR, 0n, fields, BigInt(fields.byteLength), 0n);
  const { 1: policy, 4: nice, 5: priority } = new Int32Array(fields.buffer);
  return { policy, flags: fields[1], nice, priority, slice: fields[3] };
}

/** Gives the calling thread a slice of its own choosing. */
export function chooseSlice(nanos) {
  const SCHED_SETATTR = { x86_64: 314n, aarch64: 274n }[Deno.build.arch];
  const fields = BigUint64Array.of(
    48n,
    0n,
    BigInt(scheduling().nice),
    nanos,
    0n,
    0n,
  );
  return libc().syscall(SCHED_SETATTR, 0n, fields, 0n, 0n);
}

/** As `scheduling`, without the flag that only root can clear again. */
export function restorableScheduling() {
  return { ...scheduling(), ...(Deno.uid() !== 0 && { flags: 0n }) };
}
