// Durations as people type them.

import {
  add,
  ceiling,
  type Fraction,
  MAX_NANOS,
  MICROSECOND,
  MILLISECOND,
  scale,
  SECOND,
} from "../time/nanos.ts";
import { UsageError } from "./usage.ts";

/** After NFKC, which turns the micro sign into a Greek mu. */
const UNITS: readonly (readonly [RegExp, bigint])[] = [
  [/^(ns|nsecs?|nanoseconds?)$/, 1n],
  [/^([uμ]s|[uμ]secs?|microseconds?)$/, MICROSECOND],
  [/^(ms|msecs?|milliseconds?)$/, MILLISECOND],
  [/^(s|secs?|seconds?)$/, SECOND],
  [/^(mins?|minutes?)$/, 60n * SECOND],
  [/^(h|hrs?|hours?)$/, 3_600n * SECOND],
  [/^(d|days?)$/, 86_400n * SECOND],
];
const TERM = /(\d{1,20}(?:\.\d*)?|\.\d+)\s*(\p{L}*)\s*/uy;
const EXAMPLES = "250us, 1.5ms, 2s or 1min";

function tidy(text: string): string {
  return text.normalize("NFKC").trim().toLowerCase();
}

function unitOf(word: string): bigint | undefined {
  return UNITS.find(([pattern]) => pattern.test(word))?.[1];
}

export function parseDuration(text: string, option: string): bigint {
  const refuse = (problem: string) =>
    new UsageError(`${option} "${text}" ${problem}; write it like ${EXAMPLES}`);
  const tidied = tidy(text);
  let total: Fraction = [0n, 1n];
  TERM.lastIndex = 0;
  do {
    const [, amount, word = ""] = TERM.exec(tidied) ?? [];
    const isLast = TERM.lastIndex === tidied.length;
    if (amount !== undefined && word === "" && isLast) {
      throw refuse("has no unit");
    }
    if (word === "m") {
      throw refuse(`is ambiguous: ${amount}ms or ${amount}min`);
    }
    const unit = unitOf(word);
    if (unit === undefined) throw refuse("is not a duration");
    total = add(total, scale(Number(amount), unit));
  } while (TERM.lastIndex < tidied.length);
  const nanos = ceiling(total);
  if (nanos > MAX_NANOS) throw refuse("is longer than 292 years");
  return nanos;
}

/** Puts an unquoted `250 µs` back together. */
export function joinUnits(args: readonly string[]): string[] {
  const joined: string[] = [];
  for (const arg of args) {
    const followsNumber = /\d$/.test(joined.at(-1) ?? "");
    const isUnit = followsNumber && unitOf(tidy(arg)) !== undefined;
    joined.push(isUnit ? `${joined.pop()} ${arg}` : arg);
  }
  return joined;
}
