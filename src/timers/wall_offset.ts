// A relative "realtime" timer ignores steps of the wall clock, so it runs on
// the monotonic one. The offset between the two turns its deadlines into wall
// time. It is kept as a lower bound, so that scheduled never exceeds observed.

import type { Backend } from "../backends/backend.ts";
import { MONOTONIC, REALTIME } from "../time/clock_table.ts";
import { least, MILLISECOND } from "../time/nanos.ts";

/** A smaller step forward cannot be told from an error of measurement. */
const SMALLEST_STEP = MILLISECOND;
const ATTEMPTS = 16;

export function measureOffset(backend: Backend): bigint {
  let best: bigint | undefined;
  for (let attempt = 1;; attempt++) {
    const before = backend.now(REALTIME);
    const offset = before - backend.now(MONOTONIC);
    // Losing the CPU between the readings makes the bound loose.
    if (backend.now(REALTIME) - before < SMALLEST_STEP / 10n) return offset;
    if (best === undefined || offset > best) best = offset;
    if (attempt === ATTEMPTS) return best;
  }
}

/**
 * Keeps the offset unless the wall clock has been stepped. `wall` must have been
 * read after `monotonic`.
 */
export function followStep(
  backend: Backend,
  offset: bigint,
  monotonic: bigint,
  wall: bigint,
): bigint {
  const ceiling = wall - monotonic;
  if (offset <= ceiling && ceiling - offset <= SMALLEST_STEP) return offset;
  const measured = measureOffset(backend);
  if (offset <= ceiling && measured - offset <= SMALLEST_STEP) return offset;
  return least(measured, ceiling);
}
