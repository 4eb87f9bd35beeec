// What the tarball's declarations mean by the globals that a user's compiler may
// lack. `deno task pack` has each declaration file import these names.

/// <reference lib="es2022" />
/// <reference lib="esnext.disposable" />

/** The type of the global class called `Name`, if there is one. */
type Global<Name extends string, Otherwise> = typeof globalThis extends
  Record<Name, { prototype: infer Found }> ? Found
  : Otherwise;

export type AbortSignal = Global<"AbortSignal", {
  readonly aborted: boolean;
  readonly reason: unknown;
  throwIfAborted(): void;
  addEventListener(type: "abort", listener: () => void): void;
  removeEventListener(type: "abort", listener: () => void): void;
}>;

export type URL = Global<"URL", { readonly href: string }>;

/** With no global `Temporal`, a polyfill's value is known by its tag, as at run time. */
type Value<Name extends string, Members> = typeof globalThis extends
  { Temporal: Record<Name, new (...args: never) => infer Found> } ? Found
  : Members & { readonly [Symbol.toStringTag]: `Temporal.${Name}` };

export declare namespace Temporal {
  type Duration = Value<"Duration", { readonly nanoseconds: number }>;
  type Instant = Value<"Instant", { readonly epochNanoseconds: bigint }>;
  type ZonedDateTime = Value<
    "ZonedDateTime",
    { readonly epochNanoseconds: bigint }
  >;
}
