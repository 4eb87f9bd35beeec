/** Makes an error uncaught, without throwing it at the caller. */
export function report(error: unknown): void {
  try {
    reportError(error);
  } catch {
    // Node has no reportError, and Deno's throws once a DOM library has replaced
    // the global dispatchEvent.
    process.nextTick(() => {
      throw error;
    });
  }
}
