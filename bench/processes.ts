// Each measure is a fresh process: its arguments name it, and it prints JSON.

export async function output(
  command: string,
  args: string[],
  env: Record<string, string> = {},
): Promise<string> {
  const { success, stdout } = await new Deno.Command(command, {
    args,
    env,
    stderr: "inherit",
  }).output();
  if (!success) throw new Error(`${command} ${args.join(" ")} failed`);
  return new TextDecoder().decode(stdout);
}

function scriptArgs(name: string, args: (string | number)[]): string[] {
  return [
    "run",
    "-A",
    `--lock=${import.meta.dirname}/../dev.lock`,
    "--v8-flags=--expose-gc",
    `${import.meta.dirname}/${name}.ts`,
    ...args.map(String),
  ];
}

/** With the ktimer of this checkout; see subject.ts. */
export async function runScriptIn<Result>(
  checkout: string,
  name: string,
  ...args: (string | number)[]
): Promise<Result> {
  return JSON.parse(
    await output(Deno.execPath(), scriptArgs(name, args), {
      KTIMER_BENCH_CHECKOUT: checkout,
    }),
  );
}

/** The other end of `runScriptIn`. */
export async function answer(
  measures: Record<string, (...args: string[]) => unknown>,
): Promise<void> {
  const [name = "", ...args] = Deno.args;
  console.log(JSON.stringify(await measures[name]?.(...args)));
}

export function succeeds(command: string, ...args: string[]): boolean {
  try {
    return new Deno.Command(command, { args }).outputSync().success;
  } catch {
    return false;
  }
}

function endTogether(children: Deno.ChildProcess[]): AsyncDisposable {
  return {
    async [Symbol.asyncDispose]() {
      for (const child of children) child.kill();
      await Promise.all(children.map(({ status }) => status));
    },
  };
}

/** They end by themselves too, in case this process is killed. */
export function startLoad(perCore: number, seconds: number): AsyncDisposable {
  const args = [String(Math.ceil(seconds)), "sh", "-c", "while :; do :; done"];
  return endTogether(Array.from(
    { length: perCore * navigator.hardwareConcurrency },
    () => new Deno.Command("timeout", { args }).spawn(),
  ));
}

/** Each waits on a pipe from this process, and so ends with it. */
export function startIdle(count: number): AsyncDisposable & { pids: number[] } {
  const command = new Deno.Command("cat", { stdin: "piped" });
  const children = Array.from({ length: count }, () => command.spawn());
  return { ...endTogether(children), pids: children.map(({ pid }) => pid) };
}

export function median(values: number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1] ?? NaN;
}

/** Takes each measure in turn, round after round, and returns all the results. */
export async function inTurn<Name extends string, Result>(
  rounds: number,
  names: readonly Name[],
  measure: (name: Name) => Promise<Result> | Result,
): Promise<Record<Name, Result[]>> {
  const results = Object.fromEntries(
    names.map((name) => [name, [] as Result[]]),
  ) as Record<Name, Result[]>;
  for (let round = 0; round < rounds; round++) {
    for (const name of names) results[name].push(await measure(name));
  }
  return results;
}

export async function repeated<Result>(
  rounds: number,
  measure: () => Promise<Result> | Result,
): Promise<Result[]> {
  const results = [];
  while (results.length < rounds) results.push(await measure());
  return results;
}
