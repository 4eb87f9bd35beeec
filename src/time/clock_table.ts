// What each clock is like. The codes index `NAMED` in native/src/clock.rs.

import { complaint, isFields, quoteAll } from "../arguments/checks.ts";

export interface ClockInfo {
  /** An index into the named clocks, or the kernel's negative id. */
  readonly code: number;
  /** The public name, if there is one. */
  readonly name: ClockName | undefined;
  /** For messages. */
  readonly label: string;
  /** Takes a `Date`. */
  readonly showsWallTime: boolean;
  /** Can be stepped, and counts from the same zero after a reboot. */
  readonly isSettable: boolean;
  readonly countsCpu: boolean;
  /** Wakes a suspended machine. */
  readonly isAlarm: boolean;
}

export const CLOCK_NAMES = [
  "monotonic",
  "realtime",
  "boottime",
  "tai",
  "process-cpu",
  "thread-cpu",
  "realtime-alarm",
  "boottime-alarm",
] as const;
export type ClockName = typeof CLOCK_NAMES[number];

function named(name: ClockName): ClockInfo {
  const showsWallTime = name.startsWith("realtime");
  return {
    code: CLOCK_NAMES.indexOf(name),
    name,
    label: `"${name}"`,
    showsWallTime,
    isSettable: showsWallTime || name === "tai",
    countsCpu: name.endsWith("-cpu"),
    isAlarm: name.endsWith("-alarm"),
  };
}

function cpu(code: number, label: string): ClockInfo {
  return { ...named("process-cpu"), code, name: undefined, label };
}

export const MONOTONIC: ClockInfo = named("monotonic");
export const REALTIME: ClockInfo = named("realtime");
export const THREAD_CPU: ClockInfo = named("thread-cpu");
const BY_NAME = new Map<unknown, ClockInfo>(
  [...CLOCK_NAMES.map(named), MONOTONIC, REALTIME, THREAD_CPU]
    .map((clock) => [clock.name, clock]),
);

/** In the order of `KINDS` in native/src/timers/itimer_kind.rs. */
export const ITIMER_KINDS = ["real", "virtual", "prof"] as const;
export type ItimerKind = typeof ITIMER_KINDS[number];
export const ITIMER_CLOCKS: Readonly<Record<ItimerKind, ClockInfo>> = {
  real: MONOTONIC,
  virtual: cpu(CLOCK_NAMES.length, "user CPU"),
  prof: cpu(CLOCK_NAMES.length + 1, "user and system CPU"),
};

/** The clock of a process or thread named by number, which may end. */
export function watchesTask(clock: ClockInfo): boolean {
  return clock.code < 0;
}

export function findClock(value: unknown): ClockInfo | undefined {
  if (!isFields(value)) return BY_NAME.get(value);
  const { id } = value;
  const isId = typeof id === "number" && id < 0 && id === (id | 0);
  return isId ? cpu(id, "watched CPU") : undefined;
}

export function readClock(value: unknown, action: string): ClockInfo {
  const clock = value === undefined ? MONOTONIC : findClock(value);
  if (clock !== undefined) return clock;
  const problem = `clock must be one of ${quoteAll(CLOCK_NAMES)}, ` +
    "or come from processCpuClock() or threadCpuClock()";
  throw new TypeError(complaint(action, problem, value));
}
