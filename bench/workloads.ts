// The process that runs a pacer, or many jobs, on ktimer or on `setTimeout`.

import { setTimeout as delay } from "node:timers/promises";
import { Histogram } from "../src/cli/histogram.ts";
import { answer } from "./processes.ts";
import { importPortable, ktimer } from "./subject.ts";
import { busy, serveSaturated, workInChunks } from "./surroundings.ts";

const { every, now } = ktimer;

const MAX_BURST = 200;
const JOB_PERIOD = 20_000_000n;
const [WARM_UP, LENGTH] = [700, 2500];

/** It makes up for the ticks that are due in one callback. */
function paceByTimeout(period: number, call: () => void): void {
  let next = performance.now() + period;
  const fire = () => {
    const due = Math.floor((performance.now() - next) / period) + 1;
    next += due * period;
    for (let left = Math.min(due, MAX_BURST); left > 0; left--) call();
    setTimeout(fire, Math.max(0, next - performance.now()));
  };
  setTimeout(fire, period);
}

/** The share of its ticks that a pacer gets, beside chunks of so many ms, or a server. */
async function pacer(
  source = "",
  hertz = "",
  work = "",
  beside = "",
): Promise<number> {
  const period = 1000 / Number(hertz);
  const options = { missed: "burst", maxBurst: MAX_BURST } as const;
  // It is timed between two calls that each follow other work, and so are as far behind.
  let [calls, lastCall] = [0, 0];
  let mark: ((time: number) => void) | null = null;
  const nextMark = () =>
    new Promise<[number, number]>((resolve) =>
      mark = (time) => resolve([time, calls])
    );
  const call = () => {
    const time = performance.now();
    if (mark !== null && time - lastCall > 0.2) {
      mark(time);
      mark = null;
    }
    calls++;
    busy(Number(work));
    lastCall = performance.now();
  };
  if (source === "setTimeout") paceByTimeout(period, call);
  else if (source === "kernel") every(period, call, options);
  else {
    Deno.permissions.revokeSync({ name: "ffi" });
    const portable = await importPortable();
    if (portable.timerSource() !== "web") throw new Error("not on web timers");
    portable.every(period, call, options);
  }
  const stop = new AbortController();
  const neighbour = beside === "server"
    ? serveSaturated()
    : workInChunks(Number(beside), stop.signal);
  await delay(WARM_UP);
  const [start, before] = await nextMark();
  await delay(LENGTH);
  const [end, after] = await nextMark();
  stop.abort();
  await neighbour;
  setTimeout(() => Deno.exit());
  return (after - before) * period / (end - start);
}

/** Calls back with the oldest deadline that has passed, and never early. */
function repeatByTimeout(due: bigint, call: (due: bigint) => void): void {
  const fire = () => {
    const time = now();
    if (time >= due) {
      call(due);
      due += ((time - due) / JOB_PERIOD + 1n) * JOB_PERIOD;
    }
    setTimeout(fire, Math.ceil(Number(due - time) / 1e6));
  };
  fire();
}

export interface Scattered {
  /** As a share of one core. */
  cpu: number;
  p50: number;
  p99: number;
}

/** So many jobs, whose phases are spread over the period. */
async function scattered(source = "", size = ""): Promise<Scattered> {
  let lateness = new Histogram();
  const record = (due: bigint) => lateness.record(Number(now() - due));
  const slack = source === "slack" ? 1 : 0;
  const origin = now() + 5n * JOB_PERIOD;
  for (let index = 0; index < Number(size); index++) {
    // Steps of the golden ratio leave uneven gaps, which are the same in every run.
    const phase = index * 0.6180339887 % 1 * Number(JOB_PERIOD);
    const start = origin + BigInt(Math.round(phase));
    if (source === "setTimeout") repeatByTimeout(start, record);
    else {
      every(
        JOB_PERIOD,
        (tick) => record(tick.observed - tick.lateness),
        { start, slack },
      );
    }
  }
  await delay(WARM_UP);
  lateness = new Histogram();
  const [before, cpuBefore] = [now(), now("process-cpu")];
  await delay(LENGTH);
  const cpu = Number(now("process-cpu") - cpuBefore) / Number(now() - before);
  setTimeout(() => Deno.exit());
  return { cpu, p50: lateness.percentile(50), p99: lateness.percentile(99) };
}

await answer({ pacer, scattered });
