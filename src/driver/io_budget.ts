// Room for I/O. Deno looks at its sockets only when it parks, or on every 61st turn,
// so timers that are always due would hide every request from it.
//
// A run is a series of deliveries with no wait between them. A long run uses up the
// budget and is followed by a gap, in which nothing is delivered, so that Deno parks.
// This file reads no clock and arms nothing. Its times are monotonic nanoseconds.

import { clamp, least } from "../time/nanos.ts";

export type Budget =
  | { readonly kind: "idle"; readonly lastRunStart: bigint }
  | { readonly kind: "running"; readonly since: bigint }
  | Gap;

/** The budget stays so past `until`, up to the next delivery. */
interface Gap {
  readonly kind: "gap";
  readonly purpose: "io" | "exit";
  readonly until: bigint;
}

export const AT_START: Budget = { kind: "idle", lastRunStart: 0n };

export const LONG_RUN = 500_000n;
const LONGEST_CATCH_UP = 25_000_000n;
const GAP = { shortest: 50_000n, partsOfRun: 16n, longest: 1_000_000n };
/** Long enough for Deno to finish its turn, and see that it has nothing to wait for. */
const EXIT_GAP = 200_000n;
/**
 * A busy caller's gap is sized by one iteration of its loop. Only the part of that
 * after it asked for its deadline can be timed, so the whole is taken to be this many
 * times as long.
 */
const ITERATION_TO_TIMED_PART = 4n;

/**
 * How long a ring may go on with ticks that are owed, if the thread has just spent
 * `away` on other things. It is less than that, because a longer ring leaves more
 * requests waiting, which keep the thread away for longer. At one to one, the two would
 * drive each other up to the limit in a server that is only half loaded.
 */
export function timeToCatchUp(away: bigint): bigint {
  return clamp(away * 2n / 3n, LONG_RUN, LONGEST_CATCH_UP);
}

/** A longer run has left more I/O waiting, so it earns a longer gap. */
function gapAfter(run: bigint, now: bigint): Gap {
  const length = GAP.shortest + run / GAP.partsOfRun;
  return {
    kind: "gap",
    purpose: "io",
    until: now + least(length, GAP.longest),
  };
}

/** Something is due, and any gap is over. */
export function beforeDeliveries(budget: Budget, now: bigint): Budget {
  return budget.kind === "running" ? budget : { kind: "running", since: now };
}

export function afterDeliveries(budget: Budget, now: bigint): Budget {
  if (budget.kind !== "running") return budget;
  const run = now - budget.since;
  return run > LONG_RUN ? gapAfter(run, now) : budget;
}

/** A timer has been armed, so the thread will wait, and that ends a run. */
export function afterArming(budget: Budget): Budget {
  if (budget.kind !== "running") return budget;
  return { kind: "idle", lastRunStart: budget.since };
}

/**
 * Code outside any delivery asked for a deadline at `calledAt`, and it was due by the
 * time that code returned. The thread has not waited after all, so the last run goes
 * on. A gap is never put off by this, or a stream of callers would starve the timers.
 */
export function afterBusyCaller(
  budget: Budget,
  calledAt: bigint,
  now: bigint,
): Budget {
  if (budget.kind === "gap") return budget;
  const since = budget.kind === "running" ? budget.since : budget.lastRunStart;
  if (now - since <= LONG_RUN) return { kind: "running", since };
  return gapAfter(ITERATION_TO_TIMED_PART * (now - calledAt), now);
}

/**
 * Something is due, but nothing holds the process. A gap for I/O that is over was no
 * chance to end, since a timer may have held the process then. A gap for this purpose
 * is never renewed, or a stream of callers would starve the timers.
 */
export function chanceToExit(budget: Budget, now: bigint): Budget {
  const hasChance = budget.kind === "gap" &&
    (budget.purpose === "exit" || now < budget.until);
  if (hasChance) return budget;
  return { kind: "gap", purpose: "exit", until: now + EXIT_GAP };
}
