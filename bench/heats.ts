// Which rows the tables of ticks have, unless the command line says otherwise.

import type { Heat, Row } from "./lateness.ts";

const RIVALS: Row[] = ["setTimeout", "Atomics.wait"];
const KTIMER_AND_RIVALS: Row[] = ["async", "waitSync", ...RIVALS];
const PLOTTED: Row[] = ["floor", "floor-lead", ...KTIMER_AND_RIVALS];

const MORE_WHEN_IDLE: Record<number, Row[]> = {
  60: ["auto", "reader", "setInterval"],
  1000: ["reader", "setInterval"],
  10_000: ["reader"],
};

export function usualRates(load: number): number[] {
  return load === 0 ? [60, 250, 1000, 10_000] : [60, 250, 1000];
}

export function usualHeat(hertz: number, load: number): Heat {
  // A p99 takes longer at a slow rate, and most of all where the tail is long.
  const isSlow = hertz < 250;
  return {
    hertz,
    load,
    rows: load === 0
      ? [...PLOTTED, ...MORE_WHEN_IDLE[hertz] ?? []]
      : ["floor", ...KTIMER_AND_RIVALS, "reader", "priority"],
    rounds: isSlow && load > 0 ? 3 : 2,
    seconds: isSlow ? 5 : 3,
    warmUp: 0,
  };
}

/** The other heats are of a process's first seconds, while V8 is still compiling. */
export const WARM_HEAT: Heat = {
  hertz: 60,
  load: 0,
  rows: KTIMER_AND_RIVALS,
  rounds: 1,
  seconds: 5,
  warmUp: 20,
};
