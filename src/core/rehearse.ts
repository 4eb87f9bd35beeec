import type { Backend } from "../backends/backend.ts";
import { MONOTONIC } from "../time/clock_table.ts";
import { Grid } from "../time/grid.ts";
import { MILLISECOND } from "../time/nanos.ts";
import { Engine } from "./engine.ts";
import { Expirations } from "./promised_waits.ts";
import { schedulerOf } from "./scheduler.ts";
import { waitBlocking } from "./wait_blocking.ts";

const rehearsed = new WeakSet<object>();

/** Connects, and runs a timer once, so that a real one finds its code compiled. */
export function rehearse(backend: Backend): void {
  const action = "prepare timers";
  const scheduler = schedulerOf(backend, action);
  if (rehearsed.has(scheduler)) return;
  rehearsed.add(scheduler);
  const options = {
    clock: MONOTONIC,
    signal: undefined,
    persistent: false,
    spin: 0,
    slack: 0,
  };
  const kind = { missed: "coalesce", rejoins: false } as const;
  const engine = Engine.open(backend, options, kind, action);
  engine.closeOnError(() => {
    engine.start(false, (now) => new Grid(now, [MILLISECOND / 5n, 1n], 1n));
    new Expirations(engine).next();
    waitBlocking(engine, MILLISECOND);
  });
  engine.close();
}
