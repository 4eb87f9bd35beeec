// Random sequences of operations on a real timer, its helpers and their neighbours, against a model of the rules.
//
// The model cannot know when the kernel reads its clock, so each deadline is a
// range until an expiration pins it down.

import * as fc from "npm:fast-check@5.0.1";
import { nextTick } from "node:process";
import { Writable } from "node:stream";
import { setImmediate } from "node:timers/promises";
import {
  assert,
  assertBetween,
  busy,
  delay,
  DISARMED,
  HOUR,
  interval,
  now,
  sleepUntil,
  timeoutSignal,
  Timer,
  US,
} from "../support/scope.ts";

class Model {
  timer = new Timer();
  closed = false;
  /** The earliest untaken deadline lies in low..high. */
  setting = null;
  waiters = [];
  violations = [];
  /** Pending on the same clock, oldest first. */
  helpers = [];
  shared = new AbortController();
  neighbours = [];
  stream = new Writable({ write: (_chunk, _encoding, done) => done() });

  /** Runs a call, and gives the clock before and after it. */
  timed(call) {
    const before = now();
    const result = call();
    return { before, result, after: now() };
  }

  set(value, interval, autoClose) {
    const { before, after } = this.timed(() =>
      this.timer.set({ value, interval }, { autoClose })
    );
    this.#arm(value, before + value, after + value, interval, autoClose);
  }

  setAbsolute(offset, interval) {
    const value = now() + offset;
    this.timer.set({ value, interval }, { absolute: true });
    this.#arm(value, value, value, interval, false);
  }

  extend(value) {
    const old = this.setting;
    const { before, result, after } = this.timed(() =>
      this.timer.set({ value }, { extend: true })
    );
    if (result.value === 0n) {
      assert.ok(old === null || (old.interval === 0n && old.low <= after));
      return this.#arm(value, before + value, after + value, 0n, false);
    }
    assert.equal(result.interval, old.interval);
    const [low, high] = old.low > after
      ? [old.low, old.high]
      : [before + result.value, after + result.value];
    this.#arm(value, low + value, high + value, old.interval, old.autoClose);
  }

  #arm(value, low, high, interval, autoClose) {
    this.setting = value === 0n
      ? null
      : { low, high, interval, autoClose, count: 0 };
  }

  disarm() {
    this.timer.disarm();
    this.setting = null;
  }

  get() {
    const { setting } = this;
    const { before, result, after } = this.timed(() => this.timer.get());
    if (setting === null) assert.deepEqual(result, DISARMED);
    else if (setting.low > after) {
      assertBetween(setting.low - after, result.value, setting.high - before);
    } else if (setting.high <= before) {
      assertBetween(setting.interval && 1n, result.value, setting.interval);
    }
  }

  poll() {
    const { before, result } = this.timed(() => this.timer.poll());
    if (this.waiters.length > 0) assert.equal(result, null);
    else if (result !== null) this.#take(result);
    else {assert.ok(
        this.setting === null || this.setting.high > before,
        "a due tick was withheld",
      );}
  }

  #take(tick) {
    const { low, high, interval, count, autoClose } = this.setting;
    assert.equal(tick.count, count + 1 + tick.overrun);
    assertBetween(low, tick.scheduled - BigInt(tick.overrun) * interval, high);
    assertBetween(tick.scheduled, tick.observed, now());
    const next = tick.scheduled + interval;
    if (interval > 0n) assert.ok(tick.observed < next);
    this.setting = interval === 0n
      ? null
      : { low: next, high: next, interval, count: tick.count };
    this.closed ||= autoClose === true;
  }

  wait() {
    const controller = new AbortController();
    const waiter = { controller };
    this.waiters.push(waiter);
    waiter.done = this.timer.wait({ signal: controller.signal }).then(
      (tick) => {
        assert.equal(this.waiters.shift(), waiter, "out of turn");
        this.#take(tick);
      },
      (reason) => {
        if (controller.signal.aborted) assert.equal(reason, "cancelled");
        else assert.deepEqual([reason.code, this.closed], ["ECANCELED", true]);
      },
    ).catch((error) => this.violations.push(error));
  }

  abort(index) {
    this.waiters.splice(index % this.waiters.length, 1)[0]?.controller.abort(
      "cancelled",
    );
  }

  /** Its reaction goes through a neighbour, and then runs an operation. */
  helper(kind, offset, isShared, route, [name, ...args]) {
    const signal = (isShared ? this.shared : new AbortController()).signal;
    const deadline = now() + offset;
    const helper = { deadline, signal };
    const wait = {
      sleep: () => sleepUntil(deadline, { signal }),
      lax: () => sleepUntil(deadline, { signal, slack: 0.3 }),
      async ticker() {
        // A period so long that no later point of the grid stands in for a past start.
        helper.deadline = now() + 200n * US + (offset < 0n ? -offset : offset);
        using ticker = interval(HOUR, { start: helper.deadline, signal });
        if (ticker.get().value < HOUR / 2n) await ticker.wait();
        else helper.deadline = 0n;
      },
      timeout() {
        helper.isInexact = true;
        const timeout = timeoutSignal(offset, { signal });
        return new Promise((resolve, reject) => {
          timeout.onabort = () =>
            signal.aborted ? reject(signal.reason) : resolve();
        });
      },
    }[kind]();
    helper.madeAt = now();
    if (helper.deadline !== 0n) this.helpers.push(helper);
    helper.done = wait.then(async () => {
      if (helper.deadline === 0n) return;
      this.#served(helper);
      await this.#through(route);
      if (!this.closed) this[name](...args);
    }, (reason) => assert.equal(reason, "cancelled"))
      .catch((error) => this.violations.push(error));
    this.neighbours.push(helper.done);
  }

  #served(helper) {
    assert.ok(now() >= helper.deadline, "an early helper");
    assert.ok(!helper.signal.aborted, "a helper outlived its abort");
    const index = this.helpers.indexOf(helper);
    this.helpers.splice(index, 1);
    // One that was already past when it was made may have had to yield.
    const skipped = this.helpers.find((other, position) =>
      !helper.isInexact && !other.isInexact && !other.signal.aborted &&
      other.deadline > other.madeAt &&
      (other.deadline < helper.deadline ||
        (other.deadline === helper.deadline && position < index))
    );
    assert.equal(skipped, undefined, "out of deadline order");
  }

  #through(route) {
    if (route === "tick") return new Promise((resolve) => nextTick(resolve));
    if (route === "stream") {
      return new Promise((resolve) => this.stream.write("x", resolve));
    }
    if (route === "immediate") return setImmediate();
  }

  neighbour(route, nanos, [name, ...args]) {
    const run = async () => {
      await this.#through(route);
      busy(nanos);
      await this.#through(route);
      if (!this.closed) this[name](...args);
    };
    this.neighbours.push(run().catch((error) => this.violations.push(error)));
  }

  /** From a task of its own, so that no helper is between its expiry and its reaction. */
  async abortShared() {
    await setImmediate();
    this.shared.abort("cancelled");
    this.shared = new AbortController();
  }

  stall(nanos) {
    busy(nanos);
  }

  /** A wake-up that was lost would leave this waiting. */
  async turn() {
    const isNear = this.setting !== null &&
      this.setting.high < now() + HOUR / 2n;
    // A neighbour may still change the setting.
    if (this.neighbours.length > 0) await this.settleNeighbours();
    else await (isNear && this.waiters[0]?.done || delay(0));
  }

  /** A timeoutSignal does not keep the process alive. */
  async settleNeighbours() {
    const keeper = setInterval(() => {}, 1000);
    await Promise.all(this.neighbours.splice(0));
    clearInterval(keeper);
  }

  close() {
    this.timer.close();
    this.closed = true;
  }
}

const short = fc.bigInt(1n, 500n * US);
const span = fc.oneof(
  { arbitrary: short, weight: 5 },
  fc.constantFrom(0n, 1n, HOUR),
);
const often = (weight, name, ...args) => ({
  weight,
  arbitrary: fc.tuple(fc.constant(name), ...args),
});
const route = fc.constantFrom("direct", "tick", "stream", "immediate");
const reaction = fc.oneof(
  often(2, "set", span, span, fc.constant(false)),
  often(1, "disarm"),
  often(1, "poll"),
);
const operation = fc.oneof(
  often(
    10,
    "helper",
    fc.constantFrom("sleep", "sleep", "lax", "ticker", "timeout"),
    fc.bigInt(-200n * US, 600n * US),
    fc.boolean(),
    route,
    reaction,
  ),
  often(4, "neighbour", route, short, reaction),
  often(2, "abortShared"),
  often(
    8,
    "set",
    span,
    span,
    fc.constantFrom(false, false, false, false, true),
  ),
  often(4, "setAbsolute", fc.bigInt(-500n * US, 500n * US), span),
  often(6, "extend", span),
  often(2, "disarm"),
  often(4, "get"),
  often(8, "poll"),
  often(10, "wait"),
  often(3, "abort", fc.nat(8)),
  often(5, "stall", short),
  often(10, "turn"),
  often(1, "close"),
);

Deno.test("any sequence of operations agrees with the model", async () => {
  await fc.assert(
    fc.asyncProperty(
      fc.array(operation, { maxLength: 40, size: "max" }),
      async (operations) => {
        const model = new Model();
        using timer = model.timer;
        for (const [name, ...args] of operations) {
          await model[name](...args);
          assert.equal(timer.closed, model.closed);
          if (model.closed) break;
        }
        model.close();
        await model.settleNeighbours();
        await Promise.all(model.waiters.map(({ done }) => done));
        assert.deepEqual(model.violations, []);
        assert.throws(() => timer.set({ value: 1 }), { code: "EINVAL" });
      },
    ),
    { seed: 20_170, numRuns: 200 },
  );
});
