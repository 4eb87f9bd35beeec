// The program that a recipe describes. It is written once, against `timers`, which are
// ktimer's or the twin's, and a `world`, which is real or scripted.

import { onClock } from "./clocks.mjs";
import { twinOn } from "./twin.mjs";

/** The timers of a recipe's source and of its neighbour. Without `ktimer`, the twin's. */
export function timersFor(recipe, world, ktimer) {
  const on = (name) => ktimer ? onClock(name, ktimer, world) : twinOn(world);
  const [source, monotonic] = [recipe.clock, "monotonic"].map(on);
  return {
    source,
    monotonic,
    neighbour: recipe.sharesClock ? source : monotonic,
  };
}

const AWAITS = {
  nothing: () => {},
  microtask: () => Promise.resolve(),
  immediate: () => new Promise(setImmediate),
  io: ({ world }) => world.io(),
  "long timeout": ({ world, period }) =>
    new Promise((resolve) => world.setTimeout(resolve, 2.5 * period)),
  "long sleep": ({ timers, period }) => timers.sleep(2.5 * period),
};

async function iterate(ticks, body) {
  for await (const tick of ticks) await body(tick);
}

function loopOver(ticker, body) {
  iterate(ticker, body);
  return () => ticker.close();
}

/** Calls `step` again and again, and returns a function that stops that. */
function repeat(step) {
  let isRunning = true;
  (async () => {
    while (isRunning) await step(() => isRunning);
  })();
  return () => isRunning = false;
}

const closing = (...timers) => () => timers.forEach((each) => each.close());
const all = (...stops) => () => stops.forEach((stop) => stop());

/** Each starts calling `body(tick, member)`, and returns a function that stops it. */
const SOURCES = {
  job: ({ timers, period, options }, body) =>
    closing(timers.every(period, body, options)),
  jobs: ({ timers, period, options, crowd }, body) =>
    closing(...Array.from({ length: crowd }, (_, member) =>
      // A crowd is slower, so that ktimer's own work does not fill the thread.
      timers.every(
        periodOfJob(period, crowd, member),
        (tick) => body(tick, member),
        options,
      ))),
  loop: ({ timers, period, options }, body) =>
    loopOver(timers.interval(period, options), body),
  sleeps: ({ timers, period, options }, body) =>
    repeat(async (isRunning) => {
      await timers.sleep(period, options);
      if (isRunning()) await body();
    }),
  timer: ({ timers, period, options }, body) =>
    loopOver(timers.periodicTimer(period, options), body),
  "burst job": ({ timers, period, burst }, body) =>
    closing(timers.every(period, body, burst)),
  "burst loop": ({ timers, period, burst }, body) =>
    loopOver(timers.interval(period, burst), body),
  limiter({ timers, period, burst, crowd }, body) {
    const limiter = timers.interval(period, burst);
    const callers = Array.from(
      { length: crowd },
      (_, member) =>
        repeat(async (isRunning) => {
          const tick = await limiter.wait().catch(() => {});
          if (isRunning()) await body(tick, member);
        }),
    );
    return all(...callers, closing(limiter));
  },
};

function periodOfJob(period, crowd, member) {
  return Math.max(period, crowd / 50) * (1 + member / crowd / 4);
}

/** How long one call of the body works. */
export function workOf({ source, period, crowd, load }) {
  return source === "jobs"
    ? load * periodOfJob(period, crowd, 0) / crowd
    : load * period;
}

/** Each starts calling `step`, and returns a function that stops it. */
const NEIGHBOURS = {
  none: () => () => {},
  chunks: (_, step) => repeat(() => new Promise(setImmediate).then(step)),
  timeouts: ({ world }, step) =>
    repeat(() =>
      new Promise((resolve) => world.setTimeout(resolve, 1)).then(step)
    ),
  messages: ({ world }, step) => world.exchangeMessages(step),
  socket: ({ world }, step) => world.serveRequests(step),
  // These two take a quarter of the thread. Timers that overload it take turns instead.
  ticker: ({ timers, chunk }, step) => closing(timers.every(4 * chunk, step)),
  sleeps: ({ timers, chunk }, step) =>
    repeat(() => timers.sleep(3 * chunk).then(step)),
  "chunks and ticker": (parts, step) =>
    all(
      NEIGHBOURS.chunks(parts, step),
      closing(parts.timers.every(1, () => {})),
    ),
};

/**
 * `onCall` runs at the start of each body, and `onNeighbour` of each chunk. If `onCall`
 * returns a promise, the body awaits that instead of what the recipe says.
 */
export function startProgram(recipe, timers, world, { onCall, onNeighbour }) {
  const options = { persistent: recipe.ending !== "unreferenced" };
  const maxBurst = recipe.maxBurst ?? undefined;
  const burst = { ...options, missed: "burst", maxBurst };
  const parts = { ...recipe, timers: timers.source, world, options, burst };
  const stopSource = SOURCES[recipe.source](parts, (tick, member = 0) => {
    const ending = onCall(tick, member);
    world.work(workOf(recipe));
    if (ending) return ending;
    // Were there more, their waits could overlap and hold any process for ever.
    if (member === 0) return AWAITS[recipe.awaits](parts);
  });
  const neighbourParts = { ...parts, timers: timers.neighbour };
  const stopNeighbour = NEIGHBOURS[recipe.neighbour](neighbourParts, () => {
    onNeighbour?.();
    world.work(recipe.chunk);
  });
  return { stopSource, stopNeighbour };
}
