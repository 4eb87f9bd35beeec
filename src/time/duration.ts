import {
  complaint,
  type Fields,
  isFields,
  readFields,
  tagOf,
} from "../arguments/checks.ts";
import { describe } from "../arguments/describe.ts";
import {
  add,
  ceiling,
  type Fraction,
  MAX_NANOS,
  MICROSECOND,
  MILLISECOND,
  NEVER,
  scale,
  SECOND,
} from "./nanos.ts";
import type * as Temporal from "./temporal.ts";

/**
 * C's `struct timespec`. Anything outside the ranges below is a `RangeError`.
 *
 * @example
 * ```ts
 * import { Timer, type Timespec } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * const period: Timespec = { sec: 1, nsec: 500 };
 * using timer = new Timer();
 * timer.set({ value: period, interval: period });
 * assert.equal(timer.get().interval, 1_000_000_500n);
 * ```
 */
export interface Timespec {
  /** Whole seconds, not negative. */
  sec: number | bigint;
  /** Whole nanoseconds, from 0 to 999_999_999. */
  nsec: number;
}

/**
 * C's `struct timeval`. Anything outside the ranges below is a `RangeError`.
 *
 * @example
 * ```ts
 * import { Timer, type Timeval } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * const period: Timeval = { sec: 1, usec: 500 };
 * using timer = new Timer();
 * timer.set({ value: period, interval: period });
 * assert.equal(timer.get().interval, 1_000_500_000n);
 * ```
 */
export interface Timeval {
  /** Whole seconds, not negative. */
  sec: number | bigint;
  /** Whole microseconds, from 0 to 999_999. */
  usec: number;
}

/**
 * A length of time. A number is milliseconds, as for `setTimeout`, and may be
 * fractional; a bigint is nanoseconds.
 *
 * A decimal converts as typed and a true remainder rounds up, so a positive
 * duration never becomes zero. Negative, NaN, infinite, over 2^63 - 1 ns, or
 * with non-zero weeks, months or years: `RangeError`. A string, `null`, `{}` or
 * an unknown key: `TypeError`.
 *
 * `sleep`, `timeoutSignal` and the timeout of `waitSync` take more: a negative
 * duration is due at once, and an infinite or longer one is never due.
 *
 * One that is within a year of the time since 1970, such as `Date.now() + 50`, is a date
 * given by mistake, and so a `RangeError`. That holds while the wall clock shows 1990 or
 * later, and not for C's structs given to a {@linkcode Timer} or an {@linkcode Itimer}.
 *
 * @example
 * ```ts
 * import { type Duration, Timer } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * const forms: Duration[] = [16.1, 16_100_000n, { microseconds: 16_100 }];
 * using timer = new Timer();
 * for (const interval of forms) {
 *   timer.set({ value: interval, interval });
 *   assert.equal(timer.get().interval, 16_100_000n);
 * }
 * ```
 */
export type Duration =
  | number
  | bigint
  | Timespec
  | Timeval
  | Temporal.Duration
  | {
    days?: number;
    hours?: number;
    minutes?: number;
    seconds?: number;
    milliseconds?: number;
    microseconds?: number;
    nanoseconds?: number;
  };

/** Zero marks the calendar units, which have no fixed length. */
const UNITS: ReadonlyMap<string, bigint> = new Map([
  ["years", 0n],
  ["months", 0n],
  ["weeks", 0n],
  ["days", 86_400n * SECOND],
  ["hours", 3_600n * SECOND],
  ["minutes", 60n * SECOND],
  ["seconds", SECOND],
  ["milliseconds", MILLISECOND],
  ["microseconds", MICROSECOND],
  ["nanoseconds", 1n],
]);
const UNIT_NAMES = [...UNITS.keys()];
const FIXED_UNIT_NAMES = UNIT_NAMES.filter((name) => UNITS.get(name) !== 0n);
const FORMS =
  "milliseconds (a number), nanoseconds (a bigint) or an object such as { seconds: 1 }";

/** How the numbers in a duration are taken. */
export interface Reading {
  readonly allowsNegative: boolean;
  readonly allowsEndless: boolean;
  readonly scale: (amount: number, unit: bigint) => Fraction;
  /** Whether the caller also takes `{ hertz }`, which errors should then offer. */
  readonly allowsRate?: boolean;
}

const STRICT: Reading = { allowsNegative: false, allowsEndless: false, scale };
const LENIENT: Reading = { allowsNegative: true, allowsEndless: true, scale };

function formsOf({ allowsRate }: Reading): string {
  return allowsRate ? `${FORMS} or { hertz: 60 }` : FORMS;
}

function isWholeMilliseconds(value: unknown): value is number {
  return typeof value === "number" && value === value >>> 0;
}

export function readDuration(
  value: unknown,
  action: string,
  name: string,
): bigint {
  if (isWholeMilliseconds(value)) return BigInt(value) * MILLISECOND;
  const nanos = ceiling(readExact(value, STRICT, action, name));
  return checkRange(nanos, value, action, name);
}

/** How long to wait: zero for any negative duration, and perhaps `NEVER`. */
export function readDelay(
  value: unknown,
  action: string,
  name: string,
): bigint {
  if (isWholeMilliseconds(value)) return BigInt(value) * MILLISECOND;
  const nanos = ceiling(readExact(value, LENIENT, action, name));
  return nanos < 0n ? 0n : nanos > MAX_NANOS ? NEVER : nanos;
}

export function checkRange(
  nanos: bigint,
  received: unknown,
  action: string,
  name: string,
): bigint {
  if (nanos >= 0n && nanos <= MAX_NANOS) return nanos;
  const problem = nanos < 0n
    ? `${name} must not be negative`
    : `${name} must be at most 2^63 - 1 nanoseconds (292 years)`;
  throw new RangeError(complaint(action, problem, received));
}

/** Neither rounded nor range-checked. */
export function readExact(
  value: unknown,
  reading: Reading,
  action: string,
  name: string,
): Fraction {
  if (typeof value === "bigint") return [value, 1n];
  if (typeof value === "number") {
    return readAmount(value, MILLISECOND, reading, action, name);
  }
  if (!isFields(value)) {
    throw new TypeError(
      complaint(action, `${name} must be ${formsOf(reading)}`, value),
    );
  }
  if (isPair(value)) {
    const part = "usec" in value ? "usec" : "nsec";
    return [readPair(value, part, action, name, reading), 1n];
  }
  return sumUnits(value, reading, action, name);
}

function readAmount(
  value: unknown,
  unit: bigint,
  reading: Reading,
  action: string,
  name: string,
): Fraction {
  if (typeof value !== "number") {
    throw new TypeError(complaint(action, `${name} must be a number`, value));
  }
  const refuse = (rule: string) =>
    new RangeError(complaint(action, `${name} ${rule}`, value));
  if (unit === 0n && value !== 0) {
    throw refuse("is a calendar unit, so give days instead");
  }
  if (value < 0 && !reading.allowsNegative) {
    throw refuse("must not be negative");
  }
  if (Number.isFinite(value)) return reading.scale(value, unit);
  if (Number.isNaN(value)) throw refuse("must not be NaN");
  if (!reading.allowsEndless) throw refuse("must be finite");
  return [value < 0 ? -NEVER : NEVER, 1n];
}

function sumUnits(
  fields: Fields,
  reading: Reading,
  action: string,
  name: string,
): Fraction {
  const isTemporal = tagOf(fields) === "Temporal.Duration";
  let total: Fraction | undefined;
  for (const key of isTemporal ? UNIT_NAMES : Object.keys(fields)) {
    const unit = UNITS.get(key);
    if (unit === undefined) {
      const problem = `unknown key ${describe(key)} in ${name} (use ${
        FIXED_UNIT_NAMES.join(", ")
      }${reading.allowsRate ? ", or hertz alone" : ""})`;
      throw new TypeError(complaint(action, problem, fields));
    }
    if (fields[key] === undefined) continue;
    const part = readAmount(
      fields[key],
      unit,
      reading,
      action,
      `${name}.${key}`,
    );
    total = total === undefined ? part : add(total, part);
  }
  if (total !== undefined) return total;
  throw new TypeError(
    complaint(action, `${name} must be ${formsOf(reading)}`, fields),
  );
}

/** Whether it is meant as a timespec or a timeval. */
export function isPair(value: unknown): value is Fields<"sec"> {
  return isFields(value) &&
    ("sec" in value || "nsec" in value || "usec" in value);
}

/** Reads a timespec or a timeval. */
export function readPair(
  fields: Fields,
  part: "nsec" | "usec",
  action: string,
  name: string,
  { allowsNegative, allowsEndless }: Omit<Reading, "scale">,
): bigint {
  readFields(fields, ["sec", part], action, name);
  const unit = part === "nsec" ? 1n : MICROSECOND;
  const whole = (key: string, least: bigint, most: bigint): bigint => {
    const value = fields[key];
    const isNumeric = typeof value === "number" || typeof value === "bigint";
    if (isNumeric && value >= least && value <= most) {
      if (Number.isInteger(Number(value))) return BigInt(value);
    }
    const problem =
      `${name}.${key} must be an integer from ${least} to ${most}`;
    throw new (isNumeric ? RangeError : TypeError)(
      complaint(action, problem, value),
    );
  };
  const most = allowsEndless ? NEVER : MAX_NANOS / SECOND;
  return whole("sec", allowsNegative ? -most : 0n, most) * SECOND +
    whole(part, 0n, SECOND / unit - 1n) * unit;
}
