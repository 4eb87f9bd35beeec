// The portable entry point also runs in Node and Bun.

export const IS_DENO: boolean = typeof Deno !== "undefined";
