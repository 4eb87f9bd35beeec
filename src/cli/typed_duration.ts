// Durations and rates as people type them.

import { describe } from "../arguments/describe.ts";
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
const RATE_UNIT = /^(k|kilo)?(?:hz|hertz)$/;
const RATE = /^(\d{1,20}(?:\.\d*)?|\.\d+)\s*(\p{L}+)$/u;
const EXAMPLES = "250us, 1.5ms, 2s or 1min";
const PERIOD_EXAMPLES = "250us, 1.5ms, 2s, 64hz or 44.1khz";

function tidy(text: string): string {
  return text.normalize("NFKC").trim().toLowerCase();
}

function unitOf(word: string): bigint | undefined {
  return UNITS.find(([pattern]) => pattern.test(word))?.[1];
}

type Refuse = (problem: string) => UsageError;

function refuser(text: string, option: string, examples: string): Refuse {
  return (problem) =>
    new UsageError(
      `${option} ${describe(text)} ${problem}; write it like ${examples}`,
    );
}

/** Undefined if the text is not a rate. */
function hertzOf(text: string): number | undefined {
  const [, amount, word = ""] = RATE.exec(tidy(text)) ?? [];
  const unit = RATE_UNIT.exec(word);
  // Multiplying by 1000 would add a rounding error.
  return unit ? Number(`${amount}e${unit[1] ? 3 : 0}`) : undefined;
}

export function parseDuration(text: string, option: string): bigint {
  const refuse = refuser(text, option, EXAMPLES);
  if (hertzOf(text) !== undefined) {
    throw refuse("is a rate, but a length of time is wanted here");
  }
  return sumTerms(text, refuse, "a duration");
}

/** A rate stays a rate, since its period may be no whole number of nanoseconds. */
export function parsePeriod(
  text: string,
  option: string,
): bigint | { hertz: number } {
  const refuse = refuser(text, option, PERIOD_EXAMPLES);
  const hertz = hertzOf(text);
  if (hertz === undefined) {
    return sumTerms(text, refuse, "a duration, or a rate in hz or khz");
  }
  if (hertz === 0) throw refuse("must be a rate above zero");
  const nanos = Number(SECOND) / hertz;
  if (nanos < 1) throw refuse("is faster than a tick a nanosecond");
  if (nanos > MAX_NANOS) throw refuse("is slower than a tick in 292 years");
  return { hertz };
}

function sumTerms(text: string, refuse: Refuse, wanted: string): bigint {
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
      throw refuse(`is ambiguous: ${Number(amount)}ms or ${Number(amount)}min`);
    }
    const unit = unitOf(word);
    if (unit === undefined) throw refuse(`is not ${wanted}`);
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
    const word = tidy(arg);
    const isUnit = followsNumber &&
      (unitOf(word) !== undefined || RATE_UNIT.test(word));
    joined.push(isUnit ? `${joined.pop()} ${arg}` : arg);
  }
  return joined;
}
