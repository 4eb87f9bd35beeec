// CPU time that a hypervisor withheld. It comes in bursts, which hit one row and
// spare the next, and so would make their ratio meaningless.

export const TOLERATED_STEAL = 0.01;
export const MOST_TRIES = 3;

/** Stolen and total, for the whole machine. */
function cpuTicks(): [number, number] {
  const line = Deno.readTextFileSync("/proc/stat").split("\n")[0] ?? "";
  const ticks = line.split(/ +/).slice(1, 9).map(Number);
  return [ticks[7] ?? 0, ticks.reduce((sum, each) => sum + each, 0)];
}

/** Returns a reader of the share that has been stolen since this call. */
export function watchSteal(): () => number {
  const [stolenBefore, allBefore] = cpuTicks();
  return () => {
    const [stolen, all] = cpuTicks();
    return (stolen - stolenBefore) / (all - allBefore);
  };
}

/** The spoilt are those that stand although their last try was stolen from too. */
export const tries = { kept: 0, dropped: 0, spoilt: 0 };

/** Measures again if too much was stolen, without looking at the result. */
export async function unstolen<Result>(
  measure: () => Promise<Result>,
): Promise<Result> {
  for (let count = 1;; count++) {
    const steal = watchSteal();
    const result = await measure();
    const isSpoilt = steal() > TOLERATED_STEAL;
    if (isSpoilt && count < MOST_TRIES) tries.dropped++;
    else {
      tries.kept++;
      if (isSpoilt) tries.spoilt++;
      return result;
    }
  }
}
