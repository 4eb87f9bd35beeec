// Seccomp filters for subprocesses. A filter cannot be removed, so a test never
// installs one in its own process: it starts the subprocess through `under`.
//
// A filter is { refuse, allow, errno }. `refuse` maps the name of a call to the errno
// that it then returns. With `allow`, a list of number ranges, any other call kills, or
// returns `errno` if that is given.

import { fileURLToPath } from "node:url";
import { outputOf } from "../../tools/run_tool.ts";
import { execv } from "./libc.ts";

const pick = (x86_64, aarch64) => ({ x86_64, aarch64 })[Deno.build.arch];

export const CALL = {
  bpf: pick(321, 280),
  fchown: pick(93, 55),
  getpriority: pick(140, 141),
  keyctl: pick(250, 219),
  mount: pick(165, 40),
  reboot: pick(169, 142),
  sched_getattr: pick(315, 275),
  sched_setaffinity: pick(203, 122),
  sched_setattr: pick(314, 274),
  timer_create: pick(222, 107),
  timer_gettime: pick(224, 108),
  timerfd_create: pick(283, 85),
  timerfd_gettime: pick(287, 87),
  timerfd_settime: pick(286, 86),
  wait4: pick(61, 260),
};

/** The numbers of any calls, from the C headers. One that this architecture lacks is left out. */
export function numbersOf(names) {
  const flags = "-E -dM -include sys/syscall.h -x c /dev/null".split(" ");
  const lines = outputOf("cc", flags).matchAll(/^#define (__NR\w+) (\w+)$/gm);
  const macros = new Map(Array.from(lines, ([, name, value]) => [name, value]));
  // On arm64 some are defined as another macro.
  return names.flatMap((name) => macros.get(`__NR_${name}`) ?? [])
    .map((value) => Number(macros.get(value) ?? value));
}

/** Reads a list such as "0-26 28" for this architecture. */
export function ranges(lists) {
  return lists[Deno.build.arch].trim().split(/\s+/).map((range) => {
    const [first, last = first] = range.split("-").map(Number);
    return [first, last];
  });
}

/** The filter that allows every call but one. */
export function killingFor(name) {
  return { allow: [[0, CALL[name] - 1], [CALL[name] + 1, 1023]] };
}

// Classic BPF. An instruction is [code, skip if true, skip if false, operand].
const [LOAD, IF_EQUAL, IF_ABOVE, IF_AT_LEAST, RETURN] = [
  0x20,
  0x15,
  0x25,
  0x35,
  0x06,
];
const [KILL_PROCESS, ERRNO, ALLOW] = [0x8000_0000, 0x5_0000, 0x7fff_0000];
/** Offsets in struct seccomp_data. */
const [NUMBER, ARCHITECTURE] = [0, 4];

function compile({ refuse = {}, allow, errno }) {
  const denial = errno ? ERRNO | errno : KILL_PROCESS;
  return [
    [LOAD, 0, 0, ARCHITECTURE],
    [IF_EQUAL, 1, 0, pick(0xc000_003e, 0xc000_00b7)],
    [RETURN, 0, 0, KILL_PROCESS],
    [LOAD, 0, 0, NUMBER],
    ...Object.entries(refuse).flatMap(([name, errno]) => {
      if (!(name in CALL)) throw new Error(`add ${name} to CALL`);
      return [[IF_EQUAL, 0, 1, CALL[name]], [RETURN, 0, 0, ERRNO | errno]];
    }),
    ...(allow ?? []).flatMap(([first, last]) => [
      [IF_AT_LEAST, 0, 2, first],
      [IF_ABOVE, 1, 0, last],
      [RETURN, 0, 0, ALLOW],
    ]),
    [RETURN, 0, 0, allow ? denial : ALLOW],
  ];
}

/** Filters the calling thread, and whatever it starts or becomes. */
export function install(filter) {
  const [PR_SET_SECCOMP, PR_SET_NO_NEW_PRIVS, MODE_FILTER] = [22, 38, 2n];
  const { prctl } = Deno.dlopen("", {
    prctl: {
      parameters: ["i32", "u64", "buffer", "u64", "u64"],
      result: "i32",
    },
  }).symbols;
  const instructions = compile(filter).map(([code, yes, no, operand]) =>
    BigInt(code | yes << 16) | BigInt(no) << 24n | BigInt(operand) << 32n
  );
  // struct sock_fprog, and then what it points to, so that one buffer holds both.
  const program = BigUint64Array.of(
    BigInt(instructions.length),
    0n,
    ...instructions,
  );
  program[1] = Deno.UnsafePointer.value(Deno.UnsafePointer.of(program)) + 16n;
  if (
    prctl(PR_SET_NO_NEW_PRIVS, 1n, null, 0n, 0n) !== 0 ||
    prctl(PR_SET_SECCOMP, MODE_FILTER, program, 0n, 0n) !== 0
  ) throw new Error("the kernel refused the seccomp filter");
}

/** The words to put before a command, whose path must be absolute. */
export function under(filter) {
  const launcher = fileURLToPath(import.meta.url);
  return [
    Deno.execPath(),
    "run",
    "--no-config",
    "--allow-ffi",
    launcher,
    JSON.stringify(filter),
  ];
}

/** A reason to skip, if the kernel has no filters. */
export function lacksSeccomp() {
  const status = Deno.readTextFileSync("/proc/self/status");
  return !/^Seccomp:/m.test(status) && "this kernel has no seccomp";
}

if (import.meta.main) {
  const [filter, ...command] = Deno.args;
  install(JSON.parse(filter));
  execv(...command);
}
