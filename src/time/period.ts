import { complaint, isFields, readFields } from "../arguments/checks.ts";
import { type Duration, readExact, type Reading } from "./duration.ts";
import {
  ceiling,
  type Fraction,
  MAX_NANOS,
  NEVER,
  scale,
  SECOND,
} from "./nanos.ts";

/**
 * The time between ticks, or a rate. It is kept as a fraction, and each deadline
 * is rounded up once, so no error adds up.
 *
 * A float stands for the simplest fraction within its rounding error: `1000 / 60`
 * is exactly 50/3 ms. A whole number of nanoseconds is taken as it is.
 * `Infinity`, `{ hertz: 0 }` or anything over 2^63 - 1 ns means never. A period that
 * is zero, negative or NaN is a `RangeError`.
 *
 * @example
 * ```ts
 * import { interval, type Period } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * const frames: Period[] = [{ hertz: 60 }, 1000 / 60, { seconds: 1 / 60 }];
 * for (const period of frames) {
 *   using ticker = interval(period);
 *   assert.equal(ticker.get().interval, 16_666_667n);
 * }
 * ```
 */
export type Period = Duration | { hertz: number };

/** A float is allowed to be off by this many units in its last place. */
const ERROR_UNITS = 4n;
const FLOAT = new DataView(new ArrayBuffer(8));

const AS_MEANT: Reading = {
  allowsNegative: false,
  allowsEndless: true,
  allowsRate: true,
  scale(amount, unit) {
    const [digits, power] = scale(amount, unit);
    if (digits % power === 0n) return [digits / power, 1n];
    const [numerator, denominator] = simplestNear(amount);
    return [numerator * unit, denominator];
  },
};

export function readPeriod(value: unknown, action: string): Fraction {
  const period = isFields(value) && "hertz" in value
    ? readRate(readFields(value, ["hertz"], action, "period").hertz, action)
    : readExact(value, AS_MEANT, action, "period");
  if (period[0] <= 0n) {
    throw new RangeError(complaint(action, "period must be positive", value));
  }
  if (ceiling(period) > MAX_NANOS) return [NEVER, 1n];
  return period[0] % period[1] === 0n ? [period[0] / period[1], 1n] : period;
}

function readRate(hertz: unknown, action: string): Fraction {
  if (typeof hertz !== "number" || !(hertz >= 0 && hertz < Infinity)) {
    const problem = "period.hertz must be a finite number, and not negative";
    throw new (typeof hertz === "number" ? RangeError : TypeError)(
      complaint(action, problem, hertz),
    );
  }
  if (hertz === 0) return [NEVER, 1n];
  const [ticks, seconds] = simplestNear(hertz);
  return [seconds * SECOND, ticks];
}

function simplestNear(amount: number): Fraction {
  if (Number.isInteger(amount)) return [BigInt(amount), 1n];
  FLOAT.setFloat64(0, amount);
  const bits = FLOAT.getBigUint64(0);
  const exponent = bits >> 52n;
  const stored = BigInt.asUintN(52, bits);
  if (exponent === 0n) return [stored, 1n << 1074n];
  const [mantissa, power] = [stored | 1n << 52n, 1n << 1075n - exponent];
  return simplestBetween(
    [mantissa - ERROR_UNITS, power],
    [mantissa + ERROR_UNITS, power],
  );
}

/** By continued fractions: the terms that both ends share, then the least that fits. */
function simplestBetween([a, b]: Fraction, [c, d]: Fraction): Fraction {
  const least = ceiling([a, b]);
  if (least * d <= c) return [least, 1n];
  const whole = least - 1n;
  const [top, bottom] = simplestBetween([d, c - whole * d], [b, a - whole * b]);
  return [whole * top + bottom, top];
}
