// The stored form of a timer. docs/snapshots.md describes each field.

import { complaint, type Fields, isFields } from "../arguments/checks.ts";
import { describe } from "../arguments/describe.ts";
import { findClock, REALTIME } from "../time/clock_table.ts";
import type { Clock } from "./clocks.ts";
import { MAX_NANOS } from "../time/nanos.ts";

/**
 * A timer's schedule as plain, versioned JSON. Store it whole, and give it to
 * {@linkcode Timer.restore}.
 *
 * @example
 * ```ts
 * import { Timer, type TimerSnapshot } from "@ktimer/ktimer";
 * import assert from "node:assert/strict";
 *
 * using timer = new Timer({ clock: "realtime" });
 * const snapshot: TimerSnapshot = timer.snapshot();
 * assert.deepEqual(JSON.parse(JSON.stringify(snapshot)), snapshot);
 * ```
 */
export interface TimerSnapshot {
  /** The version of the format. */
  readonly version: 1;
}

/** Nanoseconds are decimal strings, since JSON numbers would round them. */
export interface SnapshotV1 extends TimerSnapshot {
  readonly clock: Clock;
  readonly origin: string | null;
  readonly next: string | null;
  readonly interval: string;
  readonly count: number;
  readonly overrun: number;
  readonly autoClose: boolean;
  readonly wallOffset: string | null;
}

const ACTION = "restore timer";
const DIGITS = /^(0|-?[1-9]\d{0,19})$/;
const ORIGIN = /^[^/]+\/[^/]+$/;

function isNanos(value: unknown, least: bigint, most: bigint): boolean {
  return typeof value === "string" && DIGITS.test(value) &&
    BigInt(value) >= least && BigInt(value) <= most;
}

function isCount(value: unknown): value is number {
  return Number.isSafeInteger(value) && Number(value) >= 0;
}

export function readSnapshot(value: unknown): SnapshotV1 {
  if (!isFields(value)) {
    const problem = "the snapshot must be the object from snapshot() " +
      "(parse stored text with JSON.parse first)";
    throw new TypeError(complaint(ACTION, problem, value));
  }
  // A copy, so that what is checked is what is used.
  const fields: Fields<keyof SnapshotV1> = { ...value };
  const expect = (
    name: keyof SnapshotV1,
    isSound: boolean,
    rule: string,
  ): void => {
    if (isSound) return;
    throw new TypeError(
      `Cannot ${ACTION}: the snapshot is damaged, so set a new timer instead: ` +
        `${name} must be ${rule}: received ${describe(fields[name])}`,
    );
  };
  const { version, origin, next, interval, count, overrun, wallOffset } =
    fields;
  if (isCount(version) && version > 1) {
    throw new RangeError(
      `Cannot ${ACTION}: the snapshot is of version ${version}, which is newer than this release reads (1); upgrade ktimer`,
    );
  }
  expect("version", version === 1, "1");
  const clock = findClock(fields.clock);
  expect("clock", clock !== undefined, "a clock");
  const nanos = "nanoseconds as a decimal string";
  const hasDeadline = isNanos(next, 0n, 2n * MAX_NANOS);
  expect("next", next === null || hasDeadline, `null or ${nanos}`);
  expect("interval", isNanos(interval, 0n, MAX_NANOS), nanos);
  expect("interval", hasDeadline || interval === "0", '"0" when next is null');
  expect("count", isCount(count), "a whole number");
  expect(
    "overrun",
    isCount(overrun) && overrun <= Number(count),
    "a whole number no greater than count",
  );
  expect("autoClose", typeof fields.autoClose === "boolean", "a boolean");
  expect(
    "wallOffset",
    wallOffset === null ||
      (clock === REALTIME && isNanos(wallOffset, -MAX_NANOS, MAX_NANOS)),
    `null or, on "realtime", ${nanos}`,
  );
  if (clock?.isSettable && wallOffset === null) {
    expect("origin", origin === null, "null on this clock");
  } else {
    const isOrigin = typeof origin === "string" && ORIGIN.test(origin);
    expect("origin", isOrigin, 'text of the form "boot/detail"');
  }
  return fields as unknown as SnapshotV1;
}
