// The mirror of native/src/lib.rs, which says what each function does.

/** The same as in native/build.rs. */
export const ABI_VERSION = 9;

export const SYMBOLS = {
  ktimer_abi_version: { parameters: [], result: "i32" },
  ktimer_now: { parameters: ["i32"], result: "i64" },
  ktimer_resolution: { parameters: ["i32"], result: "i64" },
  ktimer_process_clock: { parameters: ["i32"], result: "i32" },
  ktimer_thread_clock: { parameters: [], result: "i32" },
  ktimer_clock_origin: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  ktimer_kernel_release: { parameters: ["buffer", "u32"], result: "i32" },
  ktimer_timer_limit: { parameters: [], result: "i64" },
  ktimer_library_path: { parameters: ["buffer", "u32"], result: "i32" },
  ktimer_open: { parameters: [], result: "i32" },
  ktimer_close: { parameters: ["u32"], result: "i32" },
  ktimer_ring: { parameters: ["u32"], result: "i32" },
  ktimer_mute: { parameters: ["u32", "i32"], result: "i32" },
  ktimer_keep_alive: { parameters: ["u32", "i32"], result: "i32" },
  ktimer_take_woken: { parameters: ["u32", "i32"], result: "i32" },
  ktimer_create: { parameters: ["u32", "i32"], result: "i32" },
  ktimer_prepare_itimer: { parameters: ["i32"], result: "i32" },
  ktimer_create_itimer: { parameters: ["u32", "i32"], result: "i32" },
  ktimer_arm: {
    parameters: ["u32", "u32", "i64", "i32", "i64"],
    result: "i32",
  },
  ktimer_disarm: { parameters: ["u32", "u32"], result: "i32" },
  ktimer_patrol: { parameters: ["u32", "u32", "i32"], result: "i32" },
  ktimer_task: { parameters: ["u32", "u32"], result: "i32" },
  ktimer_delete: { parameters: ["u32", "u32"], result: "i32" },
  ktimer_inspect: {
    parameters: ["u32", "u32", "buffer", "u32"],
    result: "i32",
  },
  ktimer_observe: {
    parameters: ["u32", "u32", "buffer", "u32"],
    result: "i32",
  },
  ktimer_wake_by: {
    parameters: ["u32", "u32", "i32", "i64", "i32"],
    result: "i32",
  },
  ktimer_block: {
    parameters: ["u32", "i32", "i64", "i64", "i32"],
    result: "i32",
  },
  ktimer_spin: { parameters: ["u32", "i32", "i64", "i32"], result: "i64" },
  ktimer_mark: { parameters: ["u32", "i32", "i64", "i32"], result: "i32" },
  ktimer_reached: { parameters: ["u32", "i32"], result: "i64" },
  ktimer_watch_steps: { parameters: ["u32", "i32"], result: "i32" },
  ktimer_take_step: { parameters: ["u32", "buffer", "u32"], result: "i32" },
  ktimer_tune: { parameters: ["u32", "u32", "buffer", "u32"], result: "i32" },
  ktimer_untune: { parameters: ["u32", "i32"], result: "i32" },
  ktimer_open_direct: { parameters: ["u32"], result: "i32" },
  ktimer_post_direct: { parameters: ["u32"], result: "i32" },
  ktimer_abandon_direct: { parameters: ["u32"], result: "i32" },
  ktimer_close_direct: { parameters: ["u32"], result: "i32" },
  ktimer_watch: {
    parameters: ["u32", "i64", "i32", "i32", "buffer", "u32"],
    result: "i32",
  },
  ktimer_feed: { parameters: ["u32", "u32"], result: "i32" },
  ktimer_stalls: { parameters: ["u32", "u32"], result: "i64" },
  ktimer_unwatch: { parameters: ["u32", "u32"], result: "i32" },
} as const;

export type Symbols = Deno.DynamicLibrary<typeof SYMBOLS>["symbols"];

export interface Native extends Symbols {
  /** Gives a connection its doorbell. See native/src/addon.rs. */
  attach(connection: number, onRing: () => void): number;
}
