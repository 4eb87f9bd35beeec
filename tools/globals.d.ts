// What the tarball's declarations mean by the globals that a user's compiler may
// lack. `deno task pack` has each declaration file import these names. The source
// cannot do so itself, since JSR refuses a reference to a lib.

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
