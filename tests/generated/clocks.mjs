// How a generated program starts its timers on the clock that its recipe names.

/** An itimer has no `clock` option. These count the same time as each kind, or more. */
const ITIMER_CLOCKS = {
  "real itimer": "monotonic",
  "virtual itimer": "process-cpu",
  "prof itimer": "process-cpu",
};

export const isItimer = (name) => name in ITIMER_CLOCKS;

/** Whether the clock stands still unless the program itself works. */
export const countsOwnCpu = (name) =>
  (ITIMER_CLOCKS[name] ?? name).endsWith("-cpu");

/** Has the functions of a twin, but made of `ktimer`, and on that clock. */
export function onClock(name, ktimer, world) {
  const clock = name === "child's CPU"
    ? ktimer.processCpuClock(world.startBusyChild())
    : ITIMER_CLOCKS[name] ?? name;
  const now = () => ktimer.now(clock);
  // A relative wait on "realtime" is really one on the monotonic clock.
  const isAbsolute = name.startsWith("realtime");
  const after = (delay) => now() + BigInt(Math.round(delay * 1e6));
  const grid = (period, options) =>
    isAbsolute
      ? { ...options, clock, start: after(period) }
      : { ...options, clock };

  return {
    now,
    every: (period, callback, options) =>
      ktimer.every(period, callback, grid(period, options)),
    interval: (period, options) =>
      ktimer.interval(period, grid(period, options)),
    sleep: (delay, options) =>
      isAbsolute
        ? ktimer.sleepUntil(after(delay), { ...options, clock })
        : ktimer.sleep(delay, { ...options, clock }),
    periodicTimer(interval, options) {
      if (isItimer(name)) {
        const itimer = new ktimer.Itimer(name.split(" ")[0], options);
        itimer.set({ value: interval, interval });
        return itimer;
      }
      const timer = new ktimer.Timer({ ...options, clock });
      const value = isAbsolute ? after(interval) : interval;
      timer.set({ value, interval }, { absolute: isAbsolute });
      return timer;
    },
  };
}
