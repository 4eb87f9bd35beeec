// The end of a process whose loops are behind, on clocks where each keeps a timer of its own.

import { lacksAlarms } from "../support/alarms.ts";
import {
  assert,
  busy,
  delay,
  every,
  interval,
  MS,
  sleep,
  threadCpuClock,
  Timer,
} from "../support/scope.ts";
import { program, testUnless } from "../support/subprocess.ts";

/** Each comes back for a deadline that has passed, from a timeout that held the process. */
const LOOPS = {
  job: (body, options) => every(2, body, options),
  "for await": async (body, options) => {
    for await (const _ of interval(2, options)) await body();
  },
  Timer: async (body, options) => {
    const timer = new Timer(options);
    timer.set({ value: 2, interval: 2 });
    for (;; await body()) await timer.wait();
  },
};

async function overload(startLoop, name, hasNeighbour) {
  const clock = name === "watched" ? threadCpuClock() : name;
  const options = { clock, persistent: false };
  if (hasNeighbour) sleep({ hours: 1 }, options);
  let calls = 0;
  startLoop(() => {
    calls++;
    busy(12n * MS, clock);
    return delay(5);
  }, options);
  busy(2n * MS, clock);
  while (calls < 3) await delay(20);
  console.log("let go");
}

for (const clock of ["thread-cpu", "watched", "boottime-alarm"]) {
  for (const [kind, loop] of Object.entries(LOOPS)) {
    testUnless(
      clock.endsWith("alarm") && lacksAlarms(),
      `on a ${clock} clock, an overloaded ${kind} loop that is not persistent lets the process end`,
      async () => {
        const body = `(...args) => (${overload})(${loop}, ...args)`;
        for (const hasNeighbour of [false, true]) {
          const child = program(body, { args: [clock, hasNeighbour] });
          assert.equal(await child.succeeds(), "let go\n");
        }
      },
    );
  }
}
