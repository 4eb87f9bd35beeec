// A backend and an event loop on a scripted clock, for what the driver does as real time
// passes. The clock moves when the program works, and jumps when the thread would park,
// so a run comes out the same on any machine.
//
// Turns, immediates and microtasks are Deno's own. Each turn begins as Deno's does, with
// the doorbell and then the timeouts. I/O is seen on parking, and on every 61st turn.
//
// A CPU clock is that of a task which is always busy and never ends. So it keeps pace with
// the others from a zero of its own, and its timers fire at their deadlines.

import {
  substituteBackend,
  withdrawBackend,
} from "../../src/backends/active_backend.ts";
import { Lead } from "../../src/backends/backend.ts";
import {
  CPU_OFFSET,
  SoftBackend,
  SoftTimer,
} from "../../src/backends/soft_backend.ts";
import { HOUR, MS, US } from "./time.ts";

const COST = { reading: 50n, turn: 5n * US, io: 100n * US };
const CHILD_PID = 1000;
const CHEAP_SPIN = 20n * US;
/** Nothing can be queued if nobody has read the clock or worked for so many turns. */
const TURNS_TO_PARK = 3;

const runMicrotasks = Deno[Deno.internal].core.runNextTicks;
const nanosOf = (milliseconds) => BigInt(Math.round(milliseconds * 1e6));

/** Callbacks that wait for a time. There are never many that are not all alike. */
class Agenda {
  #items = [];

  /** Returns a function that cancels it. */
  add(at, callback) {
    const item = { at, callback };
    const place = this.#items.findLastIndex((other) => other.at <= at) + 1;
    this.#items.splice(place, 0, item);
    return () => item.callback = () => {};
  }

  get next() {
    return this.#items[0]?.at;
  }

  /** Calls those that are due, but none that they add. */
  runDue(time, after = runMicrotasks) {
    const count = this.#items.findIndex(({ at }) => at > time);
    for (const item of this.#items.splice(0, count < 0 ? Infinity : count)) {
      item.callback();
      after();
    }
  }
}

class ScriptedTimer extends SoftTimer {
  #cancel;

  arm(clock, deadline) {
    const cancel = this.backend.wakeAt(clock, deadline, this.owner);
    this.disarm();
    this.#cancel = cancel;
  }

  wakeBy(clock, target, lead) {
    const { spinner } = this.backend;
    if (spinner === null) return super.wakeBy(clock, target);
    const isNear = target - this.backend.now(clock) <= CHEAP_SPIN;
    if (isNear && lead !== Lead.NONE) return "stay-awake";
    this.arm(clock, target);
    return "armed";
  }

  disarm() {
    this.#cancel?.();
  }
}

/** It serves new timers until it is disposed. `route` is "loop", "tasks" or "web". */
export class ScriptedBackend extends SoftBackend {
  timeKind = "real";
  time = HOUR;
  wallOffset = 0n;
  /** Turns of the event loop in which something happened. */
  turns = 0;
  #route;
  #kernelTimers = new Agenda();
  #timeouts = new Agenda();
  #sockets = new Agenda();
  #isRung = false;
  #quietTurns = 0;

  constructor(route) {
    super();
    this.#route = route;
    this.drain = route === "loop" ? runMicrotasks : null;
    this.spinner = route === "web" ? null : this;
    substituteBackend(this, "script time");
  }

  [Symbol.dispose]() {
    withdrawBackend(this);
  }

  spend(nanos) {
    this.#quietTurns = 0;
    return this.time += nanos;
  }

  now(clock) {
    const time = this.spend(COST.reading);
    if (clock.countsCpu) return time + CPU_OFFSET;
    return clock.isSettable ? time + this.wallOffset : time;
  }

  sharesTimer = (clock) => !clock.countsCpu && !clock.isAlarm;
  newTimer = (clock, owner) => new ScriptedTimer(this, clock, owner);
  spinTowards = this.spinTo;

  spinTo(clock, deadline) {
    const left = deadline - this.now(clock);
    if (left > 0n) this.spend(left);
    return this.now(clock);
  }

  ring() {
    this.spend(0n);
    if (this.#route === "web") super.ring();
    else this.#isRung = true;
  }

  wakeAt(clock, deadline, owner) {
    const left = deadline - this.now(clock);
    if (this.#route === "web") {
      return this.world.setTimeout(() => {
        owner.wake();
        this.listener.onRing();
      }, Number(left) / 1e6);
    }
    return this.#kernelTimers.add(this.time + left, () => {
      owner.wake();
      this.ring();
    });
  }

  /** What a program sees of its surroundings. Its times are milliseconds. */
  world = {
    now: () => Number(this.spend(COST.reading) - HOUR) / 1e6,
    work: (milliseconds) => void this.spend(nanosOf(milliseconds)),
    setTimeout: (callback, delay) => {
      const whole = BigInt(Math.max(1, Math.ceil(delay)));
      return this.#timeouts.add(this.time + whole * MS, callback);
    },
    io: () =>
      new Promise((resolve) => this.#sockets.add(this.time + COST.io, resolve)),
    exchangeMessages: (step) => this.#repeat(this.#timeouts, 0n, step),
    serveRequests: (step) => this.#repeat(this.#sockets, COST.io, step),
    startBusyChild: () => CHILD_PID,
  };

  #repeat(agenda, pause, step) {
    let isRunning = true;
    const again = () =>
      agenda.add(this.time + pause, () => {
        if (!isRunning) return;
        step();
        again();
      });
    again();
    return () => isRunning = false;
  }

  /** Runs the event loop until the clock has moved on by so many milliseconds. */
  run(milliseconds) {
    const end = this.time + nanosOf(milliseconds);
    return new Promise((resolve) => {
      const turn = () => {
        if (this.time >= end) return resolve();
        this.#beginTurn(end);
        // After all else, so that this stays the task between one turn and the next.
        setImmediate(turn);
      };
      setImmediate(turn);
    });
  }

  #beginTurn(end) {
    const quietTurns = this.#quietTurns++;
    const parks = quietTurns >= TURNS_TO_PARK;
    if (quietTurns > 0 && !parks) return;
    if (parks) {
      const agendas = [this.#kernelTimers, this.#timeouts, this.#sockets];
      const wakeUp = agendas.map(({ next }) => next ?? end)
        .reduce((a, b) => a < b ? a : b, end);
      if (wakeUp > this.time) this.time = wakeUp;
    }
    this.time += COST.turn;
    const seesIo = ++this.turns % 61 === 0 || parks;
    this.#kernelTimers.runDue(this.time, () => {});
    if (this.#isRung) {
      this.#isRung = false;
      this.listener.onRing();
      runMicrotasks();
    }
    this.#timeouts.runDue(this.time);
    if (seesIo) this.#sockets.runDue(this.time);
  }
}

/** One test for each route, whose body gets a backend of its own. */
export function scriptedTest(name, body, routes = ["loop", "tasks", "web"]) {
  for (const route of routes) {
    Deno.test(`${route}: ${name}`, async () => {
      using backend = new ScriptedBackend(route);
      await body(backend, backend.world, route);
    });
  }
}
