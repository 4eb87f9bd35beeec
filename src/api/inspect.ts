// How timers appear under console.log.

import { formatNanos } from "../time/format.ts";
import { isNever } from "../time/nanos.ts";
import type { TimerState } from "../timers/timer_state.ts";

/** Deno, Node and Bun all honour this one. */
export const INSPECT: unique symbol = Symbol.for("nodejs.util.inspect.custom");

export interface InspectOptions {
  stylize?(text: string, style: string): string;
}

/** A string field is quoted, and a bigint is shown as a length of time. */
export function show(
  name: string,
  fields: Record<string, string | number | bigint | undefined>,
  options: InspectOptions | undefined,
): string {
  const parts = Object.entries(fields).flatMap(([key, value]): string | [] => {
    if (value === undefined) return [];
    const isText = typeof value === "string";
    const text = typeof value !== "bigint"
      ? JSON.stringify(value)
      : isNever(value)
      ? "Infinity"
      : formatNanos(Number(value));
    return `${key}: ${
      options?.stylize?.(text, isText ? "string" : "number") ?? text
    }`;
  });
  return `${name} { ${parts.join(", ")} }`;
}

/** It takes no tick, and never throws. */
export function showTimer(
  name: string,
  state: TimerState,
  options: InspectOptions | undefined,
): string {
  const { clock, closed, setting: { grid } } = state;
  const timeLeft = closed ? undefined : readTimeLeft(state);
  const isArmed = grid.next !== null;
  return show(name, {
    state: closed
      ? "closed"
      : grid.isPaused
      ? "paused"
      : isArmed
      ? "armed"
      : "disarmed",
    clock: clock.name ?? clock.label,
    period: grid.interval > 0n ? grid.interval : undefined,
    timeLeft,
  }, options);
}

function readTimeLeft(state: TimerState): bigint | undefined {
  const { grid } = state.setting;
  if (grid.next === null && !grid.isPaused) return undefined;
  try {
    // Zero for a single expiration that is waiting to be taken.
    return grid.timeLeft(state.now()) ?? 0n;
  } catch {
    return undefined;
  }
}
