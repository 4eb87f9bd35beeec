// Every measure but punctuality.

import type { Crowd } from "./footprint.ts";
import { type Child, startScript } from "./protocol.ts";
import { median } from "./ticks.ts";

export interface Costs {
  churn: { floor: number; ktimer: number };
  crowds: { small: Crowd; large: Crowd };
  startup: { empty: number; net: number; ktimer: number };
  bytesPerTimer: number;
  wakeups: number;
  unreadShare: number;
}

/** Takes each measure in turn, round after round, and returns the medians. */
async function inTurn<Name extends string>(
  rounds: number,
  measures: Record<Name, () => Promise<number> | number>,
): Promise<Record<Name, number>> {
  const names = Object.keys(measures) as Name[];
  const samples = names.map((): number[] => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, name] of names.entries()) {
      samples[index]?.push(await measures[name]());
    }
  }
  const medians = names.map((
    name,
    index,
  ) => [name, median(samples[index] ?? [])]);
  return Object.fromEntries(medians);
}

async function footprint<T>(request: string): Promise<T> {
  const child = startScript("footprint.ts");
  return await child.ask<T>(request).finally(child.stop);
}

async function measureCrowds(): Promise<Costs["crowds"]> {
  const counts = new Map<number, Crowd>();
  const cpuOf = (size: number) => async () => {
    const crowd = await footprint<Crowd>(`crowd ${size}`);
    counts.set(size, crowd);
    return crowd.cpuPerExpiration;
  };
  const cpu = await inTurn(3, { small: cpuOf(5_000), large: cpuOf(50_000) });
  const result = (size: number, cpuPerExpiration: number): Crowd => ({
    threads: NaN,
    descriptors: NaN,
    ...counts.get(size),
    cpuPerExpiration,
  });
  return { small: result(5_000, cpu.small), large: result(50_000, cpu.large) };
}

async function measureStartup(): Promise<Costs["startup"]> {
  const folder = Deno.makeTempDirSync();
  const timed = (name: string, source: string) => {
    const file = `${folder}/${name}.ts`;
    Deno.writeTextFileSync(file, source);
    const command = new Deno.Command(Deno.execPath(), {
      args: ["run", "--allow-ffi", file],
      cwd: folder,
    });
    return () => {
      const before = performance.now();
      if (!command.outputSync().success) throw new Error(`${name} failed`);
      return (performance.now() - before) * 1e6;
    };
  };
  const mod = import.meta.resolve("../mod.ts");
  const medians = await inTurn(31, {
    empty: timed("empty", ""),
    net: timed("net", 'import "node:net";'),
    ktimer: timed(
      "ktimer",
      `import { sleep } from "${mod}"; await sleep(1000n);`,
    ),
  });
  Deno.removeSync(folder, { recursive: true });
  return medians;
}

export async function measureCosts(
  floor: Child,
  ktimer: Child,
): Promise<Costs> {
  const churn = (child: Child) => () => child.ask<number>("churn 30000");
  return {
    churn: await inTurn(41, { floor: churn(floor), ktimer: churn(ktimer) }),
    crowds: await measureCrowds(),
    startup: await measureStartup(),
    bytesPerTimer: await footprint("memory 50000"),
    wakeups: await footprint("wakeups 3"),
    unreadShare: await footprint("unread"),
  };
}
