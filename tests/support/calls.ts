// Counting the JavaScript calls that ktimer makes, by V8's precise coverage.

/** Returns a function that gives the calls in src/ since it was last called, by name. */
export async function countCalls() {
  const { Session } = await import("node:inspector");
  const session = new Session();
  session.connect();
  session.post("Profiler.enable");
  session.post("Profiler.startPreciseCoverage", { callCount: true });
  return async () => {
    const { result } = await new Promise((resolve) =>
      session.post("Profiler.takePreciseCoverage", (_, all) => resolve(all))
    );
    const calls = result.filter(({ url }) => /^file:.*\/src\//.test(url))
      .flatMap(({ url, functions }) =>
        functions.map(({ functionName, ranges: [{ count }] }) => [
          `${url.split("/").at(-1)} ${functionName}`,
          count,
        ])
      ).filter(([, count]) => count > 0);
    return { calls, total: calls.reduce((sum, [, count]) => sum + count, 0) };
  };
}
