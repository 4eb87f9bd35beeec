// Each contender is a process of its own that stays warm between rounds. It reads
// one request a line, and answers with one line of JSON:
//
//   ticks PERIOD DURATION   (nanoseconds)  →  Run
//   churn ROUNDS                           →  CPU nanoseconds a round

import { spawn } from "node:child_process";
import { createInterface } from "node:readline";

export interface Run {
  /** When each tick reached the loop body, from one period before the first deadline. */
  elapsed: number[];
  /** The periods passed at each tick, if the contender keeps count. */
  counts: number[];
  cpu: number;
}

export interface Child {
  ask<T>(request: string): Promise<T>;
  stop(): void;
}

export function startChild(command: string, args: string[] = []): Child {
  const child = spawn(command, args, { stdio: ["pipe", "pipe", "inherit"] });
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  return {
    async ask(request) {
      child.stdin.write(`${request}\n`);
      const { value } = await lines.next();
      if (value === undefined) throw new Error(`${command} ended unasked`);
      return JSON.parse(value);
    },
    stop: () => child.stdin.end(),
  };
}

export function startScript(name: string, ...args: string[]): Child {
  const script = `${import.meta.dirname}/${name}`;
  const flags = [
    "-A",
    `--lock=${import.meta.dirname}/../dev.lock`,
    "--v8-flags=--expose-gc",
  ];
  return startChild(Deno.execPath(), ["run", ...flags, script, ...args]);
}

export async function serve(
  handlers: Record<string, (...numbers: number[]) => unknown>,
): Promise<void> {
  // A blocking read, so that an open stdin adds nothing to the event loop's work.
  const buffer = new Uint8Array(256);
  for (let size; (size = Deno.stdin.readSync(buffer));) {
    const [name = "", ...words] = new TextDecoder().decode(
      buffer.subarray(0, size),
    ).trim().split(" ");
    console.log(JSON.stringify(await handlers[name]?.(...words.map(Number))));
  }
}
