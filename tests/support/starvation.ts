// Making a subprocess of a test queue for its CPU.

import { interval } from "../../mod.ts";
import { gridCheck } from "./invariants.ts";
import { cpusAllowed, nudgerThreads } from "./proc.ts";
import { MS } from "./time.ts";

/** Pins this thread, and its future Workers, to one CPU beside two busy processes. */
export function starve() {
  const [all, cpu] = [cpusAllowed(), Number.parseInt(cpusAllowed())];
  const pin = (list) =>
    new Deno.Command("taskset", { args: ["-cp", list, String(Deno.pid)] })
      .outputSync();
  pin(String(cpu));
  const args = ["100", "sh", "-c", "while :; do :; done"];
  const quiet = { stdin: "null", stdout: "null", stderr: "null" };
  const hogs = [1, 2].map(() =>
    new Deno.Command("timeout", { args, ...quiet }).spawn()
  );
  return {
    async [Symbol.asyncDispose]() {
      for (const hog of hogs) hog.kill();
      await Promise.all(hogs.map(({ status }) => status));
      pin(all);
    },
  };
}

/** Checks the ticks of a 1 kHz loop, until some have come with both nudgers there. */
export async function untilNudged(how) {
  using ticker = interval(1);
  const check = gridCheck(MS);
  for (let rounds = 0; rounds < 3; rounds += nudgerThreads().length >> 1) {
    for (let index = 0; index < 20; index++) {
      check(how === "next" ? (await ticker.next()).value : ticker.waitSync());
    }
  }
}
