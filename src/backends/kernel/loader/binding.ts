// Binding the library's functions, without compiling a fast call for each.
//
// Deno takes a quarter of a millisecond to compile one, and skips a function that
// takes a struct. So the seldom called are declared with a spare one at the end,
// which the C calling convention lets them ignore.

import { SYMBOLS, type Symbols } from "../symbols.ts";

const FAST: readonly string[] = [
  "ktimer_now",
  "ktimer_take_woken",
  "ktimer_spin",
  "ktimer_ring",
  "ktimer_wake_by",
  "ktimer_feed",
  "ktimer_create",
  "ktimer_delete",
] satisfies (keyof Symbols)[];
const SPARE_TYPE = { struct: ["u64"] } as const;
const SPARE = new BigUint64Array(1);

type Call = (...args: unknown[]) => unknown;

/** `native` may be called only if `version` is ours. */
export function bind(path: string): { native: Symbols; version: number } {
  const declared: Record<string, Deno.ForeignFunction> = {};
  for (const [name, { parameters, result }] of Object.entries(SYMBOLS)) {
    declared[name] = {
      parameters: FAST.includes(name)
        ? parameters
        : [...parameters, SPARE_TYPE],
      result,
    };
  }
  const library = Deno.dlopen(path, declared);
  const calls = Object.entries(library.symbols as Record<string, Call>);
  const native = Object.fromEntries(calls.map(([name, call]) => [
    name,
    FAST.includes(name) ? call : (...args: unknown[]) => call(...args, SPARE),
  ])) as Symbols;
  const version = native.ktimer_abi_version();
  // The library is linked so that it stays mapped. Closing it only removes the
  // resource, which a test's sanitizer would report as a leak.
  library.close();
  return { native, version };
}
