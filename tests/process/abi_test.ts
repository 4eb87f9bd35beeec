// The native functions, called directly and wrongly.

import { SYMBOLS } from "../../src/backends/kernel/symbols.ts";
import {
  assert,
  assertBetween,
  HOUR,
  nextMessage,
  startWorker,
} from "../support/scope.ts";
import { isolatedTest, LIBRARY } from "../support/subprocess.ts";

const DIRECTLY = { args: [LIBRARY, SYMBOLS] };

isolatedTest(
  "every function refuses each bad argument with EINVAL",
  async (path, table) => {
    const { symbols } = Deno.dlopen(path, table);
    const port = symbols.ktimer_open(0n);
    const timer = symbols.ktimer_create(port, 0, 0);
    const watching = symbols.ktimer_create(
      port,
      -symbols.ktimer_thread_clock(),
      0,
    );
    const stalePort = symbols.ktimer_open(0n);
    symbols.ktimer_close(stalePort, 0);
    const staleTimer = symbols.ktimer_create(port, 0, 0);
    symbols.ktimer_delete(port, staleTimer);
    const worker = startWorker(
      (path, table) => {
        const { symbols } = Deno.dlopen(path, table);
        const port = symbols.ktimer_open(0n);
        postMessage([port, symbols.ktimer_create(port, 0, 0)]);
        setInterval(() => {}, 1000);
      },
      path,
      table,
    );
    const [foreignPort, foreignTimer] = await nextMessage(worker);

    // A good value for each kind of parameter, and then the bad ones.
    const badTimers = [0, staleTimer, foreignTimer, port, 2 ** 32 - 1];
    const kinds = {
      port: [port, 0, stalePort, foreignPort, timer, 2 ** 32 - 1],
      timer: [timer, ...badTimers],
      watching: [watching, timer, ...badTimers],
      clock: [0, 10, -1, 2 ** 31 - 1, -(2 ** 31)],
      kind: [0, 3, -1],
      pid: [Deno.pid, 0, -1],
      priority: [0, 100],
      flag: [0, 2, -1],
      time: [1n, -1n, -(2n ** 63n)],
      out: [new BigInt64Array(64), null],
      length: [64, 0, 2 ** 32 - 1],
    };
    const signatures = {
      now: "clock",
      resolution: "clock",
      process_clock: "pid",
      clock_origin: "clock out length",
      kernel_release: "out length",
      doorbell: "port",
      close: "port flag",
      drain: "port out length",
      create: "port clock flag",
      prepare_itimer: "kind",
      create_itimer: "port kind",
      arm: "port timer time flag time",
      disarm: "port timer",
      delete: "port timer",
      inspect: "port timer out length",
      observe: "port watching out length",
      block: "clock time",
      spin: "port time flag",
      nudge: "port time",
      mark: "port clock time flag",
      reached: "port clock",
      watch_steps: "port flag",
      take_step: "port out length",
      tune: "port priority out length",
      untune: "port",
    };
    for (const [name, { parameters }] of Object.entries(table)) {
      // Any realm is valid.
      if (parameters.length === 0 || name === "ktimer_open") continue;
      const values = signatures[name.replace("ktimer_", "")].split(" ").map((
        kind,
      ) => kinds[kind]);
      values.forEach(([, ...bad], position) => {
        for (const value of bad) {
          const args = values.map(([good]) => good).with(position, value);
          assert.equal(
            Number(symbols[name](...args)),
            -22,
            `${name}: ${value} at ${position}`,
          );
        }
      });
    }
    assert.equal(symbols.ktimer_arm(port, timer, 1n, 0, 0n), 0);
    worker.terminate();
  },
  DIRECTLY,
);

isolatedTest(
  "the kernel's timer_gettime and timer_getoverrun show what was armed",
  (path, table) => {
    const { symbols } = Deno.dlopen(path, table);
    const port = symbols.ktimer_open(0n);
    const timer = symbols.ktimer_create(port, 0, 0);
    const inspect = (out = new BigInt64Array(2)) =>
      symbols.ktimer_inspect(port, timer, out, 2) && [...out];
    symbols.ktimer_arm(port, timer, symbols.ktimer_now(0) + HOUR, 0, 0n);
    assertBetween(HOUR / 2n, inspect()[0], HOUR);
    symbols.ktimer_disarm(port, timer);
    assert.deepEqual(inspect(), [0n, 0n]);
  },
  DIRECTLY,
);
