// The process of the contender that the argument names.

import { now, Timer } from "../mod.ts";
import { CONTENDERS } from "./contenders.ts";
import { type Run, serve } from "./protocol.ts";

const contender = CONTENDERS[Deno.args[0] ?? ""];
let run: Run;
let start = 0n;
let end = 0;

/** One function for all rounds, as a long-running loop has. */
function body(count?: number): boolean {
  const elapsed = Number(now() - start);
  // Some contenders call once more after they have been stopped.
  if (end === 0) return false;
  run.elapsed.push(elapsed);
  if (count !== undefined) run.counts.push(count);
  if (elapsed >= end) end = 0;
  return end !== 0;
}

async function ticks(period: number, duration: number): Promise<Run> {
  run = { elapsed: [], counts: [], cpu: 0 };
  end = duration;
  const cpuBefore = now("process-cpu");
  start = now();
  await contender?.(start, BigInt(period), body);
  run.cpu = Number(now("process-cpu") - cpuBefore);
  return run;
}

function churn(rounds: number): number {
  const before = now("process-cpu");
  for (let round = 0; round < rounds; round++) {
    const timer = new Timer();
    timer.set({ value: 1000 });
    timer.close();
  }
  return Number(now("process-cpu") - before) / rounds;
}

await serve({ ticks, churn });
