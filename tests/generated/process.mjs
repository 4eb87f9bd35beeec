// Runs one recipe to its ending, and prints what happens. The arguments are the recipe,
// and the module to import ktimer from, or "twin".

import { writeSync } from "node:fs";
import process from "node:process";
import { setTimeout as delay } from "node:timers/promises";
import { countsOwnCpu } from "./clocks.mjs";
import { startProgram, timersFor } from "./program.mjs";
import { realWorld } from "./real_world.mjs";

const CALLS_BEFORE_ENDING = 4;
/** A process has outlived its ending once both have passed, however slow the machine. */
const PATIENCE = { calls: 100, milliseconds: 3000 };

const [recipe, entry] = [JSON.parse(process.argv[2]), process.argv[3]];
const ktimer = entry === "twin" ? undefined : await import(entry);
if (entry !== "twin" && recipe.route === "tasks") {
  (await import("../support/drain.ts")).useRoute("tasks");
}
if (ktimer?.timerSource && ktimer.timerSource() !== "web") {
  throw new Error("it is not on web timers");
}

const say = (line) => writeSync(1, `${line}\n`);
const failure = () => new Error("on purpose");
const reject = () => void Promise.reject(failure());

/**
 * Between two immediates, Deno offers a handler's own throw to the handlers of uncaught
 * exceptions. Where ktimer delivers from those, so must the twin; see docs/design.md.
 */
function rejectAsOnRoute() {
  const usesImmediates = ["tasks", "web in Deno"].includes(recipe.route);
  if (entry !== "twin") return reject();
  // The twin's own call may have come from an immediate that its body awaited.
  if (!usesImmediates) return void setTimeout(reject);
  setImmediate(reject);
  setImmediate(() => {});
}

function handle(event, then) {
  process.on(event, (error) => {
    say(event);
    then(error);
  });
}

function rethrow(error) {
  throw error;
}

function stopOthers() {
  program.stopNeighbour();
  stopBusywork?.();
}

function stop() {
  program.stopSource();
  stopOthers();
}

const ENDINGS = {
  unreferenced() {
    stopOthers();
    letGo();
  },
  closed: stop,
  async "error in shutdown"() {
    stop();
    await delay(1);
    throw failure();
  },
  // This fails with an AbortError, as a call that is stopped cleanly does too.
  async "deadline in shutdown"() {
    stop();
    const signal = ktimer?.timeoutSignal(2) ?? AbortSignal.timeout(2);
    await delay(1e9, null, { signal });
  },
  throw() {
    throw failure();
  },
  rejection: reject,
  exit: () => (globalThis.Deno ?? process).exit(3),
  "rethrown rejection"() {
    handle("unhandledRejection", rethrow);
    reject();
  },
  "rethrown exception"() {
    handle("uncaughtException", rethrow);
    if (recipe.source.includes("job")) throw failure();
    rejectAsOnRoute();
  },
  "rethrown and caught"() {
    handle("unhandledRejection", rethrow);
    handle("uncaughtException", stop);
    rejectAsOnRoute();
  },
};

// An unreferenced source must get its calls while something else holds the process.
const letGo = recipe.ending === "unreferenced" &&
  realWorld.setTimeout(() => {}, 1e9);
const stopBusywork = ktimer && countsOwnCpu(recipe.clock)
  ? realWorld.stayBusy()
  : undefined;
const isFinal = !["unreferenced", "rethrown and caught"].includes(
  recipe.ending,
);
let [calls, endedAt] = [0, 0];
const timers = timersFor(recipe, realWorld, ktimer);
if (stopBusywork) {
  // An idle program's clock stands still, so a sleep on it would outlast the ending.
  const { sleep } = timers.source;
  timers.source.sleep = (delay, options) =>
    options?.persistent === false
      ? sleep(delay, options)
      : sleep(delay, options).finally(realWorld.stayBusy());
}
const program = startProgram(recipe, timers, realWorld, {
  onCall(_tick, member) {
    // A crowd of jobs is counted by one of them, so that it goes round several times.
    if (recipe.source === "jobs" && member !== 0) return;
    const after = ++calls - CALLS_BEFORE_ENDING;
    if (after === 1 && entry !== "twin" && isFinal) say("called again");
    if (after === 0) {
      say("ending");
      endedAt = performance.now();
      return ENDINGS[recipe.ending]();
    }
    const waited = performance.now() - endedAt;
    if (after <= PATIENCE.calls || waited <= PATIENCE.milliseconds) return;
    if (entry !== "twin") {
      say("still running");
      process.exit(99);
    }
    // The twin first spends the ticks that it has stored, which can take longer. And in
    // Node, an unreferenced timeout that is always due goes on for as long as its callback
    // queues an immediate. ktimer must end all the same.
    if (recipe.ending === "unreferenced") program.stopSource();
  },
});
