// deno task bench [rounds]: prints the tables of docs/performance.md, and draws
// docs/lateness.svg. Run it with nothing else running.

import { cpus } from "node:os";
import { cargoBuild } from "../tools/cargo.ts";
import { CONTENDERS } from "./contenders.ts";
import { measureCosts } from "./costs.ts";
import { plot } from "./plot.ts";
import { type Child, startChild, startScript } from "./protocol.ts";
import { standingsTable, targetsTable } from "./report.ts";
import { race } from "./ticks.ts";

/** Stolen and total, for the whole machine. */
function cpuTicks(): number[] {
  const line = Deno.readTextFileSync("/proc/stat").split("\n")[0] ?? "";
  const ticks = line.split(/ +/).slice(1, 9).map(Number);
  return [ticks[7] ?? 0, ticks.reduce((sum, each) => sum + each, 0)];
}

const rounds = Number(Deno.args[0] ?? 15);
if (!Number.isInteger(rounds) || rounds < 1) {
  console.error(
    `Cannot run: rounds must be a whole number above zero: received ${
      Deno.args[0]
    }`,
  );
  Deno.exit(2);
}

const floor = startChild(cargoBuild("ktimer-floor"));
const children = new Map<string, Child>([["floor", floor]]);
for (const name of Object.keys(CONTENDERS)) {
  children.set(name, startScript("contender.ts", name));
}
const ktimer = children.get("ktimer async") ?? floor;

console.log(
  `Deno ${Deno.version.deno}, Linux ${Deno.osRelease()}, ${cpus().length} × ${
    cpus()[0]?.model
  }, ${rounds} rounds\n`,
);
const ticksBefore = cpuTicks();
const slow = await race([...children], 1e6, rounds);
console.log(`${standingsTable(slow)}\n`);
Deno.writeTextFileSync(
  new URL("../docs/lateness.svg", import.meta.url),
  plot(slow),
);
const fast = await race(
  [["floor", floor], ["ktimer async", ktimer]],
  1e5,
  rounds,
);
console.log(targetsTable(slow, fast, await measureCosts(floor, ktimer)));
const [steal = 0, all = 1] = cpuTicks().map((ticks, index) =>
  ticks - (ticksBefore[index] ?? 0)
);
console.log(
  `\nA hypervisor withheld ${
    (100 * steal / all).toFixed(1)
  }% of the CPU time (steal).`,
);
for (const child of children.values()) child.stop();
