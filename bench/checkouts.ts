// The checkouts that are measured in one run: this one, and those that --beside names.

import { basename } from "node:path";
import { ROOT } from "../tools/checkout.ts";
import { inTurn, median } from "./processes.ts";
import { times } from "./report.ts";

export const OWN: string = ROOT;
/** Absolute paths. Each must have been built. */
export const others: string[] = [];

/** Takes the measure for each checkout in turn. Returns all results, this checkout's first. */
export async function eachCheckout<Result>(
  rounds: number,
  measure: (checkout: string) => Promise<Result> | Result,
): Promise<Result[][]> {
  const all = [OWN, ...others];
  const results = await inTurn(rounds, all, measure);
  return all.map((checkout) => results[checkout] ?? []);
}

export const otherHeads = (): string[] =>
  others.map((checkout) => `to ${basename(checkout)}`);

/** This checkout's median, and its ratio to each other's. */
export function compare(results: number[][]): [number, ...string[]] {
  const [ours = NaN, ...theirs] = results.map(median);
  return [ours, ...theirs.map((each) => times(ours, each))];
}
