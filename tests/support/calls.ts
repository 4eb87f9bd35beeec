// Counting the JavaScript calls that ktimer makes, by V8's precise coverage.

import assert from "node:assert/strict";

const SOURCE = new URL("../../src/", import.meta.url).href;

/** V8 leaves out a function that was not called, so only the source can tell a wrong name. */
function assertDefines(file, name) {
  const definition =
    `^\\s*((export|async|function|override) )*${name}[(<].*[({]$`;
  const text = Deno.readTextFileSync(new URL(file, SOURCE));
  assert.ok(new RegExp(definition, "m").test(text), `${file} has no ${name}`);
}

/**
 * Returns a function that gives the calls in src/ since it was last called: their `total`,
 * and those `of` one function, by its file in src/ and its name.
 */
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
    const sum = (isCounted) =>
      result.flatMap(({ url, functions }) =>
        functions.filter(({ functionName }) => isCounted(url, functionName))
      ).reduce((sum, { ranges: [{ count }] }) => sum + count, 0);
    return {
      total: sum((url) => url.startsWith(SOURCE)),
      of(file, name) {
        assertDefines(file, name);
        return sum((url, found) => url === SOURCE + file && found === name);
      },
    };
  };
}
