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
    const connection = symbols.ktimer_open();
    const timer = symbols.ktimer_create(connection, 0);
    const watching = symbols.ktimer_create(
      connection,
      -symbols.ktimer_thread_clock(),
    );
    const staleConnection = symbols.ktimer_open();
    symbols.ktimer_close(staleConnection);
    const staleTimer = symbols.ktimer_create(connection, 0);
    symbols.ktimer_delete(connection, staleTimer);
    const watchdog = symbols.ktimer_watch(
      connection,
      HOUR,
      0,
      0,
      new Uint8Array(1),
      1,
    );
    const worker = startWorker(
      (path, table) => {
        const { symbols } = Deno.dlopen(path, table);
        const connection = symbols.ktimer_open();
        postMessage([connection, symbols.ktimer_create(connection, 0)]);
        setInterval(() => {}, 1000);
      },
      path,
      table,
    );
    const [foreignConnection, foreignTimer] = await nextMessage(worker);

    // A good value for each kind of parameter, and then the bad ones.
    const badTimers = [0, staleTimer, foreignTimer, connection, 2 ** 32 - 1];
    const kinds = {
      connection: [
        connection,
        0,
        staleConnection,
        foreignConnection,
        timer,
        2 ** 32 - 1,
      ],
      timer: [timer, ...badTimers],
      watching: [watching, timer, ...badTimers],
      clock: [0, 10, -1, 2 ** 31 - 1, -(2 ** 31)],
      kind: [0, 3, -1],
      pid: [Deno.pid, 0, -1],
      priority: [0, 100],
      flag: [0, 2, -1],
      choice: [0, 3, -1],
      limit: [HOUR, 0n, -1n],
      watchdog: [watchdog, timer, ...badTimers],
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
      library_path: "out length",
      close: "connection",
      ring: "connection",
      mute: "connection flag",
      keep_alive: "connection flag",
      take_woken: "connection flag",
      create: "connection clock",
      prepare_itimer: "kind",
      create_itimer: "connection kind",
      arm: "connection timer time flag time",
      disarm: "connection timer",
      patrol: "connection watching flag",
      task: "connection watching",
      delete: "connection timer",
      inspect: "connection timer out length",
      observe: "connection watching out length",
      wake_by: "connection timer clock time choice",
      block: "connection clock time time choice",
      spin: "connection clock time flag",
      mark: "connection clock time flag",
      reached: "connection clock",
      watch_steps: "connection flag",
      take_step: "connection out length",
      tune: "connection priority out length",
      untune: "connection flag",
      open_direct: "connection",
      post_direct: "connection",
      abandon_direct: "connection",
      close_direct: "connection",
      watch: "connection limit choice flag out length",
      feed: "connection watchdog",
      stalls: "connection watchdog",
      unwatch: "connection watchdog",
    };
    for (const [name, { parameters }] of Object.entries(table)) {
      if (parameters.length === 0) continue;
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
    assert.equal(symbols.ktimer_arm(connection, timer, 1n, 0, 0n), 0);
    worker.terminate();
  },
  DIRECTLY,
);

isolatedTest(
  "the kernel's timer_gettime and timer_getoverrun show what was armed",
  (path, table) => {
    const { symbols } = Deno.dlopen(path, table);
    const connection = symbols.ktimer_open();
    const timer = symbols.ktimer_create(connection, 0);
    const inspect = (out = new BigInt64Array(2)) =>
      symbols.ktimer_inspect(connection, timer, out, 2) && [...out];
    symbols.ktimer_arm(connection, timer, symbols.ktimer_now(0) + HOUR, 0, 0n);
    assertBetween(HOUR / 2n, inspect()[0], HOUR);
    symbols.ktimer_disarm(connection, timer);
    assert.deepEqual(inspect(), [0n, 0n]);
  },
  DIRECTLY,
);
