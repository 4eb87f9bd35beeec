export const ARCHITECTURES = ["x86_64", "aarch64"] as const;

/** The oldest that Deno runs on. */
export const OLDEST_GLIBC = "2.27";

const inOrder = new Intl.Collator("en", { numeric: true }).compare;

/** Returns the glibc that a library needs, and throws if it would not load wherever Deno does. */
export function checkPortable(
  image: Uint8Array,
  name: string,
  action = "release",
): string {
  // Both kinds of need are names in the dynamic string table.
  const text = new TextDecoder("latin1").decode(image);
  const versions = text.match(/(?<=\0GLIBC_)[\w.]+(?=\0)/g) ?? [];
  const newest = versions.toSorted(inOrder).at(-1);
  if (newest === undefined || inOrder(newest, OLDEST_GLIBC) > 0) {
    throw new Error(
      `Cannot ${action}: ${name} needs glibc ${newest}, not ${OLDEST_GLIBC} or older`,
    );
  }
  if (text.includes("\0libgcc_s.so")) {
    throw new Error(`Cannot ${action}: ${name} needs libgcc_s`);
  }
  return newest;
}
