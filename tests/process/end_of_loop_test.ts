// What timers do as the event loop runs dry, or ends in an error.

import {
  assert,
  busy,
  delay,
  eventually,
  every,
  MS,
  now,
  ROUTES,
  sleep,
  sleepUntil,
  useRoute,
} from "../support/scope.ts";
import {
  isolatedTest,
  NO_MOCK_TIMERS,
  program,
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

  Deno.test(`${route}: a job that lets go of the process is not called again`, async () => {
    const body = (route) => {
      useRoute(route);
      const job = every(10, () => {
        console.log("called");
        job.unref();
        busy(15n * MS);
      }, { missed: "burst" });
    };
    // It is called again if the thread loses its CPU just as Deno is about to end.
    await eventually(async () => {
      for (const output of await outputs(body, route)) {
        assert.equal(output, "called\n");
      }
    });
  });

  for (const where of ["callback", "microtask", "nextTick"]) {
    Deno.test(`${route}: no delivery follows a fatal error in a ${where}`, async () => {
      const result = await program((route, where) => {
        useRoute(route);
        const fail = () => {
          console.log("failing");
          throw new Error("on purpose");
        };
        const start = now() + 20n * MS;
        every(1, () => {
          if (where === "callback") fail();
          else {(where === "microtask" ? queueMicrotask : process.nextTick)(
              fail,
            );}
        }, { start });
        for (let index = 0; index < 100; index++) {
          every(1, () => console.log("job"), { start });
          sleepUntil(start).then(() => console.log("sleep"));
        }
        busy(30n * MS);
      }, { args: [route, where] }).ends();
      assert.deepEqual([result.code, result.stdout], [1, "failing\n"]);
      assert.match(result.stderr, /on purpose/);
    });
  }
}
