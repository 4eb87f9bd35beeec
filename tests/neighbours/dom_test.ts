// Beside libraries that replace the global classes with a browser's.

import assert from "node:assert/strict";
import { every } from "../support/scope.ts";
import {
  deno,
  isolatedTest,
  LIBRARY,
  MOD,
  ROOT,
  tempDir,
} from "../support/subprocess.ts";

// Never called. It has the test runner fetch and lock what the subprocesses import.
const _packages = () => [
  import("npm:@happy-dom/global-registrator@21.0.4"),
  import("npm:jsdom@31.3.0"),
];

/** Each defines register() and unregister(). */
const LIBRARIES = {
  "happy-dom": `
    import { GlobalRegistrator } from "npm:@happy-dom/global-registrator@21.0.4";
    const register = () => GlobalRegistrator.register();
    const unregister = () => GlobalRegistrator.unregister();`,
  jsdom: `
    import { JSDOM } from "npm:jsdom@31.3.0";
    const copy = ({ AbortController, AbortSignal, DOMException, Event, EventTarget, URL }) =>
      ({ AbortController, AbortSignal, DOMException, Event, EventTarget, URL });
    const own = copy(globalThis);
    const register = () => Object.assign(globalThis, copy(new JSDOM().window));
    const unregister = () => Object.assign(globalThis, own);`,
};
const ORDERS = {
  after: `const ktimer = await import("${MOD}"); register();`,
  before: `register(); const ktimer = await import("${MOD}");`,
};

/** Runs `body` while the library is registered. The process must then end by itself. */
async function run(library, order, body) {
  using dir = tempDir();
  const file = dir.write(
    "app.js",
    `import assert from "node:assert/strict";
    ${LIBRARIES[library]}
    const native = { AbortController, AbortSignal, Date, URL };
    ${ORDERS[order]}
    await (${body})(ktimer, native, ${JSON.stringify(LIBRARY)});
    await unregister();
    console.log("reached the end");`,
  );
  const lock = [`--lock=${ROOT}/dev.lock`, "--frozen"];
  return await deno(["run", "-A", "--no-config", ...lock, file]).ends();
}

async function hearsEverySignal(ktimer, native, library) {
  const { clockSteps, every, interval, load, sleep, timeoutSignal, Timer } =
    ktimer;
  const hour = { hours: 1 };
  load(new native.URL(`file://${library}`));
  assert.notEqual(AbortController, native.AbortController);

  for (const Controller of [AbortController, native.AbortController]) {
    const stop = new Controller();
    const { signal } = stop;
    signal.addEventListener(
      "abort",
      (event) => event.stopImmediatePropagation(),
    );
    const child = timeoutSignal(hour, { signal });
    const timer = new Timer();
    timer.set({ value: hour });
    let ticks = 0;
    every(1, () => ticks++, { signal });
    const waits = Promise.allSettled([
      sleep(hour, { signal }),
      sleep(hour, { signal: child }),
      timer.wait({ signal }),
      interval(hour, { signal }).next(),
      clockSteps({ signal }).next(),
    ]);
    stop.abort("stopped");
    for (const { reason } of await waits) assert.equal(reason, "stopped");
    await sleep(5);
    assert.equal(ticks, 0);
    await assert.rejects(
      sleep(1, { signal }),
      (reason) => reason === "stopped",
    );
  }

  const timeout = timeoutSignal(1);
  assert.ok(timeout instanceof AbortSignal);
  await assert.rejects(sleep(hour, { signal: timeout }), {
    name: "TimeoutError",
  });
  assert.ok(timeout.reason instanceof DOMException);

  const { signal } = new AbortController();
  const listeners = new Set();
  for (
    const [method, change] of [["addEventListener", "add"], [
      "removeEventListener",
      "delete",
    ]]
  ) {
    const real = signal[method];
    signal[method] = (type, listener, options) => {
      listeners[change](listener);
      real.call(signal, type, listener, options);
    };
  }
  const nap = sleep(1, { signal });
  signal.dispatchEvent(new Event("abort"));
  await nap;
  assert.equal(listeners.size, 0);

  // Neither of these may hold the process.
  new Timer({ signal: native.AbortSignal.timeout(1e7) });
  await sleep(1, { signal: native.AbortSignal.timeout(1e7) });

  globalThis.Date = class extends native.Date {};
  await ktimer.sleepUntil(new native.Date());
  globalThis.Date = native.Date;
}

for (const library of Object.keys(LIBRARIES)) {
  for (const order of Object.keys(ORDERS)) {
    Deno.test(`every signal is heard with ${library} registered ${order} the import`, async () => {
      const { code, stdout, stderr } = await run(
        library,
        order,
        hearsEverySignal,
      );
      assert.deepEqual([code, stdout], [0, "reached the end\n"], stderr);
    });
  }
}

Deno.test("under happy-dom, a callback's own error is the one reported", async () => {
  const { code, stderr } = await run(
    "happy-dom",
    "after",
    async ({ every, sleep }) => {
      every(1, () => {
        throw new Error(["from", "callback"].join(" "));
      });
      await sleep({ hours: 1 });
    },
  );
  assert.equal(code, 1);
  assert.match(stderr, /Uncaught Error: from callback/);
});

isolatedTest(
  "a job stops cleanly whatever reason a replaced AbortController gives",
  async () => {
    globalThis.AbortController = class extends AbortController {
      abort(reason = new Error("aborted")) {
        super.abort(reason);
      }
    };
    for (const wrap of [(same) => same, (cause) => new Error("", { cause })]) {
      const job = every(1, () => {
        job.close();
        assert.equal(job.signal.reason.name, "Error");
        throw wrap(job.signal.reason);
      });
      await job.finished;
    }
  },
);
