// Making a subprocess of a test queue for its CPU.

import { cpusAllowed } from "./proc.ts";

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
