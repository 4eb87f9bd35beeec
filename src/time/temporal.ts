// Temporal's types, named so that they also work where a user's compiler has no global
// `Temporal`. There a plain reference is an error, or under skipLibCheck is `any`.

/** With no global `Temporal`, a polyfill's value is known by its tag, as at run time. */
type Value<Name extends string, Members> = typeof globalThis extends
  { Temporal: Record<Name, new (...args: never) => infer Found> } ? Found
  : Members & { readonly [Symbol.toStringTag]: `Temporal.${Name}` };

/** @ignore */
export type Duration = Value<"Duration", { readonly nanoseconds: number }>;
/** @ignore */
export type Instant = Value<"Instant", { readonly epochNanoseconds: bigint }>;
/** @ignore */
export type ZonedDateTime = Value<
  "ZonedDateTime",
  { readonly epochNanoseconds: bigint; readonly timeZoneId: string }
>;
