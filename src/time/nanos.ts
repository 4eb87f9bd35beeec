// Exact arithmetic on nanoseconds.

export const MICROSECOND = 1_000n;
export const MILLISECOND = 1_000_000n;
export const SECOND = 1_000_000_000n;
/** The most that the kernel can count: about 292 years. */
export const MAX_NANOS = 2n ** 63n - 1n;
/** A length that no clock will ever count, nor any sizeable share of it. */
export const NEVER = 2n ** 128n;

/** Whether a time is what is left of `NEVER`. */
export function isNever(nanos: bigint): boolean {
  return nanos > 4n * MAX_NANOS;
}

/** Nanoseconds, with a positive denominator. */
export type Fraction = readonly [numerator: bigint, denominator: bigint];

/** Multiplies the decimal as it was typed, not its binary approximation. */
export function scale(amount: number, unit: bigint): Fraction {
  if (Number.isSafeInteger(amount)) return [BigInt(amount) * unit, 1n];
  const [mantissa = "", exponent = "0"] = String(amount).split("e");
  const [whole = "", decimals = ""] = mantissa.split(".");
  const digits = BigInt(whole + decimals) * unit;
  const shift = BigInt(Number(exponent) - decimals.length);
  return shift < 0n ? [digits, 10n ** -shift] : [digits * 10n ** shift, 1n];
}

export function add([a, b]: Fraction, [c, d]: Fraction): Fraction {
  return b === d ? [a + c, b] : [a * d + c * b, b * d];
}

/** The divisor must be positive. */
export function divideUp(nanos: bigint, divisor: bigint): bigint {
  // Division rounds towards zero, which is already up for what is negative.
  return nanos > 0n ? (nanos - 1n) / divisor + 1n : nanos / divisor;
}

export function ceiling([numerator, denominator]: Fraction): bigint {
  return denominator === 1n ? numerator : divideUp(numerator, denominator);
}

export function floor([numerator, denominator]: Fraction): bigint {
  return -ceiling([-numerator, denominator]);
}

export function roundUp(nanos: bigint, step: bigint): bigint {
  return (nanos + step - 1n) / step * step;
}

export function clamp(nanos: bigint, low: bigint, high: bigint): bigint {
  return nanos < low ? low : nanos > high ? high : nanos;
}

export function least(a: bigint, b: bigint): bigint {
  return a < b ? a : b;
}

export function greatest(a: bigint, b: bigint): bigint {
  return a > b ? a : b;
}
