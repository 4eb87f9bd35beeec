// Exact arithmetic on nanoseconds.

export const MICROSECOND = 1_000n;
export const MILLISECOND = 1_000_000n;
export const SECOND = 1_000_000_000n;
/** The most that the kernel can count: about 292 years. */
export const MAX_NANOS = 2n ** 63n - 1n;

/** Nanoseconds as a fraction whose denominator is a power of ten. */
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
  return b >= d ? [a + c * (b / d), b] : [a * (d / b) + c, d];
}

export function ceiling([numerator, denominator]: Fraction): bigint {
  if (denominator === 1n) return numerator;
  const quotient = numerator / denominator;
  return numerator % denominator > 0n ? quotient + 1n : quotient;
}

export function roundUp(nanos: bigint, step: bigint): bigint {
  return (nanos + step - 1n) / step * step;
}

export function clamp(nanos: bigint, low: bigint, high: bigint): bigint {
  return nanos < low ? low : nanos > high ? high : nanos;
}
