// The ktimer that a measuring process uses: this checkout's, or the one that it is given.

const checkout = Deno.env.get("KTIMER_BENCH_CHECKOUT");

export const ktimer: typeof import("../mod.ts") = await import(
  checkout ? `${checkout}/mod.ts` : "../mod.ts"
);

export function importPortable(): Promise<typeof import("../portable.ts")> {
  return import(checkout ? `${checkout}/portable.ts` : "../portable.ts");
}
