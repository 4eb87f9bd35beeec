const SCALES = [[1e9, "s"], [1e6, "ms"], [1e3, "µs"]] as const;

/** Three significant digits, in the largest unit that fits. */
export function formatNanos(nanos: number | bigint): string {
  const rounded = Number(Number(nanos).toPrecision(3));
  const [size, unit] = SCALES.find(([size]) => Math.abs(rounded) >= size) ??
    [1, "ns"];
  return `${Number((rounded / size).toPrecision(3))} ${unit}`;
}
