// Random operations on a handful of timers, checking each expiration.

import {
  assert,
  busy,
  clockSteps,
  delay,
  every,
  gridCheck,
  HOUR,
  interval,
  Itimer,
  MS,
  now,
  sleep,
  sleepUntil,
  timeoutSignal,
  Timer,
  tuneThread,
  US,
} from "../support/scope.ts";

export const PLAIN_CLOCKS = ["monotonic", "realtime", "boottime", "tai"];
const CLOCKS = [...PLAIN_CLOCKS, "process-cpu", "thread-cpu"];
const SLOTS = 12;
/** No wait here is for more than a few milliseconds. */
const LOST_WAKEUP_MS = 30_000;

/** A linear congruential generator: a whole number below `bound`. */
function generator(seed) {
  return (bound) =>
    Math.floor(
      (seed = Math.imul(seed, 1_664_525) + 1_013_904_223 >>> 0) / 2 ** 32 *
        bound,
    );
}

/** The timers are left running, for the caller to close or abandon. */
export async function runOperations(seed, milliseconds) {
  const below = generator(seed);
  const pick = (choices) => choices[below(choices.length)];
  const span = () => BigInt(1 + below(pick([10, 50_000, 2_000_000])));
  const tuning = seed % 2 === 0 ? tuneThread() : null;
  const tally = { operations: 0, expirations: 0 };

  function open() {
    const clock = pick(CLOCKS);
    const countsCpu = clock.endsWith("cpu");
    const spin = countsCpu ? 0n : pick([0n, 0n, 20n * US]);
    const slot = {
      timer: new Timer({ clock, spin }),
      clock,
      spin,
      check: null,
    };
    (async () => {
      if (below(2)) { for await (const tick of slot.timer) accept(slot, tick); }
    })();
    return slot;
  }

  function accept(slot, tick) {
    assert.ok(slot.check, "an expiration from a disarmed timer");
    assert.ok(
      slot.check(tick).scheduled >= slot.notBefore,
      "an expiration from an earlier setting",
    );
    tally.expirations++;
  }

  function arm(slot, value, absolute) {
    const interval = below(3) ? slot.spin + span() : 0n;
    const notBefore = now(slot.clock) + value;
    slot.timer.set({ value: absolute ? notBefore : value, interval }, {
      absolute,
    });
    Object.assign(slot, { check: gridCheck(interval), notBefore });
  }

  const slots = Array.from({ length: SLOTS }, open);
  const operations = [
    (slot) => arm(slot, span(), false),
    (slot) => arm(slot, span() - MS, true),
    (slot) => arm(slot, HOUR, false),
    (slot) => slot.check = slot.timer.disarm() && null,
    (slot) => {
      const tick = slot.timer.poll();
      if (tick) accept(slot, tick);
    },
    (slot) => {
      slot.timer.close();
      slots[slots.indexOf(slot)] = open();
    },
    (slot) => {
      slot.timer.wait({ signal: timeoutSignal(span()) }).then(
        (tick) => accept(slot, tick),
        (error) =>
          assert.ok(
            error.name === "TimeoutError" || error.code === "ECANCELED",
            error,
          ),
      );
    },
    async () => {
      const [value, before] = [span(), now()];
      await sleep(value);
      assert.ok(now() - before >= value, "an early sleep");
    },
    async () => {
      const period = span();
      using timer = new Timer();
      timer.set({ value: period, interval: period });
      const check = gridCheck(period);
      check(timer.waitSync());
      using restored = Timer.restore(timer.snapshot());
      check(await restored.wait());
    },
    async () => {
      let previous = 0;
      for await (const { count } of interval(span(), { missed: "burst" })) {
        assert.equal(count, ++previous);
        if (count === 3) break;
      }
    },
    async () => {
      try {
        using itimer = new Itimer("real");
        itimer.set({ value: 20n * US, interval: 20n * US });
        gridCheck(20n * US)(await itimer.wait());
      } catch (error) {
        if (error.code !== "EBUSY") throw error;
      }
    },
    async () => {
      const clock = pick(PLAIN_CLOCKS);
      const [start, order] = [now(clock), []];
      const options = {
        clock,
        ...pick([{}, { slack: span() }, { spin: "auto" }]),
      };
      const deadlines = Array.from(
        { length: 1 + below(12) },
        () => start + span(),
      );
      await Promise.all(deadlines.map(async (deadline) => {
        await sleepUntil(deadline, options);
        assert.ok(now(clock) >= deadline, "an early sleep");
        order.push(deadline);
      }));
      assert.deepEqual(order, deadlines.toSorted((a, b) => Number(a - b)));
    },
    async () => {
      const { promise, resolve } = Promise.withResolvers();
      let [count, calls] = [0, 0];
      using _steps = below(4) ? null : clockSteps();
      using ticks = every({ hertz: 1000 + below(20_000) }, (tick) => {
        assert.equal(tick.count, count += 1 + tick.overrun);
        assert.ok(tick.scheduled <= tick.observed && tick.observed <= now());
        ticks.pause();
        ticks.setPeriod(span() / 4n + 1n);
        sleep(0).then(() => ticks.closed || ticks.resume());
        if (++calls === 3) resolve();
      });
      await promise;
    },
    () => tuning && tuneThread()[Symbol.dispose](),
    () => busy(span() / 4n),
    () => below(20) || delay(0),
  ];

  let seen = 0;
  const watchdog = setInterval(() => {
    assert.notEqual(tally.operations, seen, "a wait never ended");
    seen = tally.operations;
  }, LOST_WAKEUP_MS);
  for (
    const end = performance.now() + milliseconds;
    performance.now() < end;
    tally.operations++
  ) {
    await pick(operations)(pick(slots));
  }
  clearInterval(watchdog);
  const close = () => {
    slots.forEach(({ timer }) => timer.close());
    tuning?.[Symbol.dispose]();
  };
  return { tally, close };
}
