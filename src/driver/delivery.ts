// One delivery: picking the entry, and handing it over no sooner than its deadline.
//
// Why nothing is early. On a thread that has slept, the bookkeeping for a delivery
// takes tens of microseconds, so it is begun up to FINAL_SPIN before the deadline. A
// delivery therefore has two phases. The entry's owner prepares it, which runs none of
// the program's code and settles no promise. The thread then spins until the clock shows
// the deadline, and only after that does the owner complete it. All three happen
// with nothing else run in between, so the program cannot see the prepared state. If the
// thread loses its CPU during the spin, completing brings the tick up to date.

import type { Connection } from "../backends/backend.ts";
import { type ClockInfo, MONOTONIC } from "../time/clock_table.ts";
import { MILLISECOND } from "../time/nanos.ts";
import type { ClockQueue } from "./clock_queue.ts";
import { type Completion, type Entry, FINAL_SPIN } from "./entry.ts";
import type { Choice, Queues } from "./queues.ts";

/** A `spin` holds the event loop this long at most. Before that it goes in slices. */
const LONGEST_HELD_SPIN = 10n * MILLISECOND;

/**
 * The queue whose first entry is to be delivered now. If nothing is due, this arms the
 * timers, or spins towards a deadline that is too near to sleep for.
 */
export function pickArmOrSpin(queues: Queues): Choice {
  const ready = queues.pickReady();
  if (ready !== undefined) return ready;
  const awake = queues.armOrPickNear();
  if (awake === undefined || awake === "failed") return awake;
  return approach(awake) === "near" ? awake : undefined;
}

/**
 * Spins until no more than the final spin is left before the queue's first deadline.
 * After "not yet", the event loop gets a turn, and the next ring comes here again.
 */
function approach(queue: ClockQueue): "near" | "not yet" {
  const { clock, first, reading, spinner } = queue;
  if (first === undefined || spinner === null) return "not yet";
  const left = first.deadline - reading;
  if (left <= FINAL_SPIN) return "near";
  // Only the `spin` option keeps the thread awake for this long.
  const goal = first.deadline - FINAL_SPIN;
  const until = left > LONGEST_HELD_SPIN ? reading + MILLISECOND : goal;
  // Another timer's firing cuts the spin short.
  return spinner.spinTowards(clock, until) >= goal ? "near" : "not yet";
}

/** Takes the entry out of its queue, and delivers it. */
export function deliver(
  connection: Connection,
  queue: ClockQueue,
  entry: Entry,
  isFirstOfBatch: boolean,
): void {
  queue.take(entry);
  const { clock, reading } = queue;
  const isDue = entry.isDueAt(reading);
  // A wake-up that came too late goes through the spin all the same, since that is where
  // the library times it, and so learns to wake sooner.
  const teachesLead = isFirstOfBatch && !entry.staysDue &&
    queue.spinner !== null;
  const time = isDue ? reading : entry.deadline;
  const complete = entry.owner.prepare(time);
  if (isDue && !teachesLead) complete(time);
  else completeAt(connection, complete, clock, time);
}

/** Completes what has just been prepared for `time`, which is at most `FINAL_SPIN` away. */
export function completeAt<Result>(
  connection: Connection,
  complete: Completion<Result>,
  clock: ClockInfo,
  time: bigint,
): Result {
  const now = connection.spinner?.spinTo(clock, time) ?? time;
  if (now >= time) return complete(now);
  // The clock has just been set back, and the preparation cannot be undone. So wait
  // until the deadline would have come, and count the step as having followed it.
  connection.spinner?.spinTo(MONOTONIC, connection.monotonicNow() + FINAL_SPIN);
  return complete(time);
}
