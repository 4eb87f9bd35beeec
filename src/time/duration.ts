import {
  complaint,
  type Fields,
  isFields,
  readFields,
  tagOf,
} from "../errors/arguments.ts";
import {
  add,
  ceiling,
  type Fraction,
  MAX_NANOS,
  MICROSECOND,
  MILLISECOND,
  scale,
  SECOND,
} from "./nanos.ts";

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

export function readDuration(
  value: unknown,
  action: string,
  name: string,
): bigint {
  const isWholeMilliseconds = typeof value === "number" &&
    value === value >>> 0;
  if (isWholeMilliseconds) return BigInt(value) * MILLISECOND;
  return checkRange(convert(value, action, name), value, action, name);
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

function convert(value: unknown, action: string, name: string): bigint {
  if (typeof value === "bigint") return value;
  if (typeof value === "number") {
    return ceiling(scale(readAmount(value, action, name), MILLISECOND));
  }
  if (!isFields(value)) {
    throw new TypeError(complaint(action, `${name} must be ${FORMS}`, value));
  }
  if ("usec" in value) return readPair(value, "usec", action, name);
  if ("sec" in value || "nsec" in value) {
    return readPair(value, "nsec", action, name);
  }
  return sumUnits(value, action, name);
}

function readAmount(value: unknown, action: string, name: string): number {
  if (typeof value !== "number") {
    throw new TypeError(complaint(action, `${name} must be a number`, value));
  }
  if (value >= 0 && value < Infinity) return value;
  const rule = value < 0 ? "must not be negative" : "must be finite";
  throw new RangeError(complaint(action, `${name} ${rule}`, value));
}

function sumUnits(fields: Fields, action: string, name: string): bigint {
  const isTemporal = tagOf(fields) === "Temporal.Duration";
  let total: Fraction | undefined;
  for (const key of isTemporal ? UNIT_NAMES : Object.keys(fields)) {
    const unit = UNITS.get(key);
    if (unit === undefined) {
      const problem = `unknown key "${key}" in ${name} (use ${
        FIXED_UNIT_NAMES.join(", ")
      })`;
      throw new TypeError(complaint(action, problem, fields));
    }
    if (fields[key] === undefined) continue;
    const amount = readAmount(fields[key], action, `${name}.${key}`);
    if (unit === 0n && amount !== 0) {
      const problem = `${name}.${key} is a calendar unit, so give days instead`;
      throw new RangeError(complaint(action, problem, amount));
    }
    const part = scale(amount, unit);
    total = total === undefined ? part : add(total, part);
  }
  if (total !== undefined) return ceiling(total);
  throw new TypeError(complaint(action, `${name} must be ${FORMS}`, fields));
}

/** Reads a timespec or a timeval. */
export function readPair(
  fields: Fields,
  part: "nsec" | "usec",
  action: string,
  name: string,
): bigint {
  readFields(fields, ["sec", part], action, name);
  const unit = part === "nsec" ? 1n : MICROSECOND;
  const whole = (key: string, most: bigint): bigint => {
    const value = fields[key];
    const isNumeric = typeof value === "number" || typeof value === "bigint";
    if (isNumeric && value >= 0 && value <= most) {
      if (Number.isInteger(Number(value))) return BigInt(value);
    }
    const problem = `${name}.${key} must be an integer from 0 to ${most}`;
    throw new (isNumeric ? RangeError : TypeError)(
      complaint(action, problem, value),
    );
  };
  return whole("sec", MAX_NANOS / SECOND) * SECOND +
    whole(part, SECOND / unit - 1n) * unit;
}
