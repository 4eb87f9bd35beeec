// A recipe describes one generated program. Its times are milliseconds.

import * as fc from "npm:fast-check@5.0.1";
import { isItimer } from "./clocks.mjs";

const oneOf = fc.constantFrom;

const RECIPE = fc.record({
  source: oneOf(
    ...["job", "jobs", "loop", "sleeps", "timer"],
    ...["burst job", "burst loop", "limiter"],
  ),
  period: oneOf(0.4, 1, 1, 2, 5, 5, 1000 / 60),
  /** How many jobs, or how many callers of a limiter. */
  crowd: oneOf(2, 30, 1000),
  maxBurst: oneOf(50, 50, 200, null),
  /** The share of each period that the bodies spend working. */
  load: oneOf(0, 0.1, 0.3, 0.3, 1, 2.5),
  awaits: oneOf(
    ...["nothing", "nothing", "nothing", "microtask", "immediate", "io"],
    ...["long timeout", "long sleep"],
  ),
  neighbour: oneOf(
    ...["none", "chunks", "chunks", "timeouts", "messages", "socket"],
    ...["ticker", "sleeps", "chunks and ticker"],
  ),
  /** How long the neighbour works at a time. */
  chunk: oneOf(0.2, 3, 10, 25),
  ending: oneOf(
    ...["unreferenced", "unreferenced", "closed", "throw", "rejection", "exit"],
    ...["rethrown rejection", "rethrown exception", "rethrown and caught"],
    ...["error in shutdown", "deadline in shutdown"],
  ),
  route: oneOf("loop", "loop", "tasks", "web in Deno", "web in Node"),
  /** The clock of the source, and of any sleep in its body. */
  clock: oneOf(
    ...Array(6).fill("monotonic"),
    ...["realtime", "realtime", "realtime-alarm", "boottime-alarm"],
    ...["process-cpu", "thread-cpu", "child's CPU", "child's CPU"],
    ...["real itimer", "virtual itimer", "prof itimer"],
  ),
  /** Whether the neighbour's timers are on that clock too, or on the monotonic one. */
  sharesClock: fc.boolean(),
}).map(fitClock).filter(({ source, route, maxBurst }) =>
  // The portable entry has no Timer, and a limiter is a bucket of some size.
  !(source === "timer" && route.startsWith("web")) &&
  !(source === "limiter" && maxBurst === null)
);

function fitClock(recipe) {
  const { route, clock } = recipe;
  if (route.startsWith("web") && clock !== "realtime") {
    // The portable entry has only these two clocks.
    return { ...recipe, clock: "monotonic" };
  }
  return isItimer(clock) ? { ...recipe, source: "timer" } : recipe;
}

/** The same seed gives the same recipes, in the same order, whatever the count. */
export function recipesOf(seed, count) {
  return fc.sample(fc.noBias(RECIPE), { seed, numRuns: count });
}
