// Whether a program keeps its rate and starves nothing, on a scripted clock.

import assert from "node:assert/strict";
import * as ktimer from "../../mod.ts";
import { ScriptedBackend } from "../support/scripted_backend.ts";
import { MS } from "../support/time.ts";
import { startProgram, timersFor, workOf } from "./program.mjs";

/** Tasks take a few turns to get up to speed, so the rate is counted after this. */
const WARM_UP = 200;
const LENGTH = 2000;
const WITNESS_PERIOD = 100;
const LONGEST_CATCH_UP = 25;
/** So that a deadline which is taken for one on another clock is far out. */
const WALL_OFFSET = BigInt(Date.UTC(2030, 0)) * MS;

/** Counts events, and keeps the longest time without one. */
function tally(world) {
  let last = world.now();
  return {
    count: 0,
    longestSilence: 0,
    note(count = 1) {
      const time = world.now();
      this.longestSilence = Math.max(this.longestSilence, time - last);
      // A twin's last callback can run on for long after the end.
      if (WARM_UP < time && time <= LENGTH) this.count += count;
      last = time;
    },
  };
}

/** Without `library`, it runs the twin. */
async function observe(recipe, library) {
  using backend = new ScriptedBackend(recipe.route.split(" ")[0]);
  const { world } = backend;
  backend.wallOffset = WALL_OFFSET;
  const timers = timersFor(recipe, world, library);
  const clockOffset = library && timers.source.now() - backend.time;
  const [source, neighbour, witness] = [1, 2, 3].map(() => tally(world));
  const counts = new Map();
  const faults = new Set();
  const program = startProgram(recipe, timers, world, {
    onCall(tick, member) {
      source.note();
      if (!tick?.count) return;
      const key = recipe.source === "jobs" ? member : 0;
      const expected = (counts.get(key) ?? 0) + 1 + tick.overrun;
      if (tick.count !== expected) faults.add("a tick is unaccounted for");
      if (tick.scheduled > backend.time + clockOffset) {
        faults.add("a tick is early");
      }
      counts.set(key, tick.count);
    },
    onNeighbour: () => neighbour.note(),
  });
  const job = timers.monotonic.every(WITNESS_PERIOD, () => witness.note());
  await backend.run(LENGTH);
  for (const each of [source, neighbour, witness]) each.note(0);
  const found = [source, neighbour, witness].map((each) => ({ ...each }));
  job.close();
  program.stopSource();
  program.stopNeighbour();
  await backend.run(WITNESS_PERIOD);
  assert.deepEqual([...faults], []);
  return { source: found[0], neighbour: found[1], witness: found[2] };
}

/** Whether "Catching up" in docs/design.md says that the source gets as many calls as its twin. */
function keepsRate(recipe) {
  const { source, load, route, neighbour, awaits, chunk, period } = recipe;
  if (load > 0.3 || !["nothing", "microtask"].includes(awaits)) return false;
  if (!/burst|limiter/.test(source)) return route === "loop";
  // On web timers, fast timers together get about 40% of the thread.
  const isFastTimer = ["ticker", "sleeps"].includes(neighbour) && chunk < 1;
  if (route.startsWith("web") && isFastTimer && load > 0.1) return false;
  // Without the loop, a tick takes two turns.
  const turns = (route === "loop" ? 1 : 2) * (neighbour === "none" ? 0 : chunk);
  return (recipe.maxBurst ?? Infinity) * period >= 1.5 * turns + 2;
}

export async function checkPace(recipe) {
  const twin = await observe(recipe);
  const ours = await observe(recipe, ktimer);
  const { source, crowd, chunk, maxBurst, neighbour } = recipe;

  const share = (ours.source.count + 2) / twin.source.count;
  // Any other may get 40% of the thread where its twin takes all. Or it may get one call
  // in four of the neighbour's turns: two for its tick, and two for a sleep in its body.
  const hasTurns = neighbour !== "none" &&
    4 * (ours.source.count + 2) >= ours.neighbour.count;
  // Jobs that do not catch up are owed one call between two requests. Their twins can
  // get more, since they leave no gap for I/O.
  const hasRounds = source === "jobs" && neighbour === "socket" &&
    chunk > recipe.period &&
    ours.source.count >= crowd * (ours.neighbour.count - 1);
  // A loop of sleeps has no grid, and so never makes up for a gap for I/O.
  const enough = source === "sleeps" ? 0.9 : 0.95;
  assert.ok(
    keepsRate(recipe) ? share >= enough || hasRounds : share >= 0.3 || hasTurns,
    `it got ${share} of its twin's calls`,
  );

  // What may come between two turns of anything: a chunk, and a round of the source.
  const round = workOf(recipe) *
    ({ jobs: crowd, limiter: Math.min(crowd, maxBurst) }[source] ?? 1);
  const turn = round + LONGEST_CATCH_UP + (neighbour === "none" ? 0 : chunk);
  const silence = ours.witness.longestSilence;
  assert.ok(
    silence <= WITNESS_PERIOD + 3 * turn,
    `a job of ${WITNESS_PERIOD} ms was silent for ${silence} ms`,
  );
  for (const name of ["source", "neighbour"]) {
    const [found, oracle] = [ours, twin].map((run) => run[name].longestSilence);
    assert.ok(
      found <= oracle + 3 * turn,
      `the ${name} was silent for ${found} ms, against ${oracle} ms`,
    );
  }
}
