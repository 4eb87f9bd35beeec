// What timers do as the event loop runs dry, or ends in an error.

import {
  assert,
  busy,
  delay,
  every,
  MS,
  now,
  ROUTES,
  sleep,
  sleepUntil,
  US,
  useRoute,
} from "../support/scope.ts";
import {
  deno,
  isolatedTest,
  MOD,
  NO_MOCK_TIMERS,
  program,
  ROOT,
  tempDir,
  testUnless,
} from "../support/subprocess.ts";

/** The outputs of several runs, since these faults are races. */
async function outputs(body, ...args) {
  const all = [];
  while (all.length < 5) all.push(await program(body, { args }).succeeds());
  return all;
}

for (const route of ROUTES) {
  isolatedTest(
    `${route}: thousands of overloaded jobs that are not persistent let the process end`,
    async (route) => {
      useRoute(route);
      for (let index = 0; index < 10_000; index++) {
        every(1, () => {}, { persistent: false });
      }
      await delay(20);
      busy(700n * MS);
      await delay(20);
    },
    { args: [route] },
  );

  isolatedTest(
    `${route}: overloaded jobs let the process end between the persistent sleeps of one`,
    async (route) => {
      useRoute(route);
      every(2, () => sleep(5), { persistent: false });
      for (let index = 0; index < 100; index++) {
        every(10 + index / 30, () => busy(MS / 2n), { persistent: false });
      }
      await delay(200);
    },
    { args: [route] },
  );

  Deno.test(`${route}: a sleep that a beforeExit listener starts later is kept`, async () => {
    const body = (route) => {
      useRoute(route);
      every(1, () => {}, { persistent: false });
      process.once("beforeExit", async () => {
        await new Promise(setImmediate);
        await sleep(5);
        console.log("slept");
      });
      setTimeout(() => {}, 10);
    };
    for (const output of await outputs(body, route)) {
      assert.equal(output, "slept\n");
    }
  });

  for (const isMocked of [false, true]) {
    testUnless(
      isMocked && NO_MOCK_TIMERS,
      `${route}: beforeExit fires at most twice${isMocked ? ", mocked" : ""}`,
      async () => {
        const body = async (route, isMocked) => {
          useRoute(route);
          if (isMocked) (await import("node:test")).mock.timers.enable();
          every(1, () => {}, { persistent: false });
          process.on("beforeExit", () => {
            console.log("ran");
            busy(3n * MS);
          });
          await sleep(10);
        };
        for (const output of await outputs(body, route, isMocked)) {
          assert.match(output, /^(ran\n){1,2}$/);
        }
      },
    );
  }

  Deno.test(`${route}: a job that lets go of the process lets it end before its next call`, async () => {
    const body = (route) => {
      useRoute(route);
      let endedAt;
      const job = every(10, () => {
        // A thread that loses its CPU just as Deno is about to end can miss its chance.
        if (endedAt) {
          assert.ok(now() - endedAt >= 200n * US, "it had no chance");
        } else console.log("called");
        job.unref();
        busy(15n * MS);
        endedAt = now();
      }, { missed: "burst" });
    };
    for (const output of await outputs(body, route)) {
      assert.equal(output, "called\n");
    }
  });

  for (const where of ["callback", "microtask", "nextTick"]) {
    Deno.test(`${route}: no delivery follows a fatal error in a ${where}`, async () => {
      const result = await program((route, where) => {
        useRoute(route);
        const fail = () => {
          console.log("failing");
          throw new Error("on purpose");
        };
        // A start that has passed would move a job to a later point of its grid. Then
        // the set-up is tried again, with more time.
        for (let allowed = 20n * MS;; allowed *= 2n) {
          const stop = new AbortController();
          const [start, { signal }] = [now() + allowed, stop];
          const later = where === "microtask"
            ? queueMicrotask
            : process.nextTick;
          every(1, where === "callback" ? fail : () => later(fail), {
            start,
            signal,
          });
          for (let index = 0; index < 100; index++) {
            every(1, () => console.log("job"), { start, signal });
            sleepUntil(start, { signal }).then(
              () => console.log("sleep"),
              () => {},
            );
          }
          if (now() < start) return busy(start + 10n * MS - now());
          stop.abort();
        }
      }, { args: [route, where] }).ends();
      assert.deepEqual([result.code, result.stdout], [1, "failing\n"]);
      assert.match(result.stderr, /on purpose/);
    });
  }
}

Deno.test("a rejection that a handler throws again fails a test, as after setTimeout", async () => {
  using dir = tempDir();
  for (const wait of ["sleep(5)", "new Promise((end) => setTimeout(end, 5))"]) {
    const file = dir.write(
      "rethrow_test.js",
      `import { sleep } from "${MOD}";
      process.on("unhandledRejection", (error) => { throw error; });
      Deno.test("it", async () => {
        await ${wait};
        Promise.reject(new Error("on purpose"));
        await sleep(5);
      });`,
    );
    const { code, stdout } = await deno(["test", "-A", "--no-config", file])
      .ends();
    assert.equal(code, 1, wait);
    assert.match(stdout, /on purpose/);
  }
});

for (const missing of ["nothing", "reportUnhandledException"]) {
  Deno.test(`what leaves the doorbell's function is fatal, where Deno lacks ${missing}`, async () => {
    const result = await program(async (missing, root) => {
      const internals = Deno[Deno.internal];
      internals.core = { ...internals.core, [missing]: undefined };
      const { driverOf } = await import(`${root}/src/driver/driver.ts`);
      const { kernel } = await import(`${root}/src/backends/kernel/kernel.ts`);
      const driver = driverOf(kernel, "test");
      await sleep(1);
      console.log(driver.connection.drain === null ? "tasks" : "loop");
      driver.onRing = () => assert.fail("on purpose");
      await sleep(1000);
    }, { args: [missing, `file://${ROOT}`] }).ends();
    const route = missing === "nothing" ? "loop" : "tasks";
    assert.deepEqual([result.code, result.stdout], [1, `${route}\n`]);
    assert.match(result.stderr, /on purpose/);
  });
}
