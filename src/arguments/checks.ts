// Checks on what callers pass. `action` completes the words "Cannot …".

import { describe } from "./describe.ts";

/** An object whose values are still to be checked. */
export type Fields<Key extends string = string> = Readonly<
  Partial<Record<Key, unknown>>
>;

const NO_FIELDS: Fields = Object.freeze({});

export function complaint(
  action: string,
  problem: string,
  received: unknown,
): string {
  return `Cannot ${action}: ${problem}: received ${describe(received)}`;
}

/** An array or a file's bytes are no such object, and may have millions of keys. */
export function isFields(value: unknown): value is Fields {
  return typeof value === "object" && value !== null && !Array.isArray(value) &&
    !ArrayBuffer.isView(value);
}

/** Also recognises values from another realm or from a Temporal polyfill. */
export function tagOf(value: object): unknown {
  return (value as { [Symbol.toStringTag]?: unknown })[Symbol.toStringTag];
}

/** Returns an object that has no keys but `known`. */
export function readFields<Key extends string>(
  value: unknown,
  known: readonly Key[],
  action: string,
  name: string,
): Fields<Key> {
  if (!isFields(value)) {
    const problem = `${name} must be an object such as { ${known.join(", ")} }`;
    throw new TypeError(complaint(action, problem, value));
  }
  for (const key in value) {
    if (!known.includes(key as Key)) {
      const problem = `unknown key ${describe(key)} in ${name} (use ${
        known.join(", ")
      })`;
      throw new TypeError(complaint(action, problem, value));
    }
  }
  return value;
}

export function readOptions<Key extends string>(
  value: unknown,
  known: readonly Key[],
  action: string,
): Fields<Key> {
  if (value === undefined) return NO_FIELDS;
  return readFields(value, known, action, "options");
}

export function readFlag(
  value: unknown,
  action: string,
  name: string,
): boolean | undefined {
  if (value === undefined) return undefined;
  if (typeof value === "boolean") return value;
  throw new TypeError(complaint(action, `${name} must be a boolean`, value));
}

/** What a signal must have. Old polyfills lack the last. */
const SIGNAL_METHODS = [
  "addEventListener",
  "removeEventListener",
  "throwIfAborted",
];

/** The global class may be a DOM library's, or the signal may be. */
function isSignal(value: unknown): value is AbortSignal {
  return isFields(value) &&
    (tagOf(value) === "AbortSignal" || value instanceof AbortSignal) &&
    SIGNAL_METHODS.every((name) => typeof value[name] === "function");
}

export function readSignal(
  value: unknown,
  action: string,
): AbortSignal | undefined {
  if (value === undefined || value === null) return undefined;
  if (isSignal(value)) return value;
  throw new TypeError(
    complaint(action, "signal must be an AbortSignal", value),
  );
}

export function quoteAll(words: readonly string[]): string {
  return words.map((word) => `"${word}"`).join(", ");
}

export function readChoice<T extends string>(
  value: unknown,
  choices: readonly T[],
  action: string,
  name: string,
): T {
  const choice = choices.find((candidate) => candidate === value);
  if (choice !== undefined) return choice;
  throw new TypeError(
    complaint(action, `${name} must be one of ${quoteAll(choices)}`, value),
  );
}

export function readInteger(
  value: unknown,
  [least, most]: readonly [number, number],
  action: string,
  name: string,
): number {
  const isNumber = typeof value === "number";
  if (isNumber && Number.isInteger(value) && least <= value && value <= most) {
    return value;
  }
  const problem = `${name} must be an integer from ${least} to ${most}`;
  throw new (isNumber ? RangeError : TypeError)(
    complaint(action, problem, value),
  );
}
