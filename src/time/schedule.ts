// The grid of deadlines. Nothing here reads a clock or touches the kernel.

export type MissedPolicy = "coalesce" | "burst" | "delay";

export class Schedule {
  /** The earliest deadline not yet taken; null when there is none. */
  next: bigint | null;
  interval: bigint;
  count = 0;
  overrun = 0;

  constructor(first: bigint | null, interval: bigint) {
    this.next = first;
    this.interval = interval;
  }

  /** The first deadline after `now`, taken or not. */
  upcoming(now: bigint): bigint | null {
    const { next, interval } = this;
    if (next === null || next > now) return next;
    if (interval === 0n) return null;
    return now + interval - (now - next) % interval;
  }

  /** Consumes what is due, as `next` must be, and returns its latest deadline. */
  take(now: bigint, missed: MissedPolicy): bigint {
    const { interval } = this;
    const next = this.next ?? now;
    let scheduled = next;
    let following = interval === 0n ? null : next + interval;
    this.overrun = 0;
    if (following !== null && following <= now && missed !== "burst") {
      const skipped = (now - next) / interval;
      scheduled += skipped * interval;
      following = (missed === "delay" ? now : scheduled) + interval;
      this.overrun = saturate(Number(skipped));
    }
    this.next = following;
    this.count = saturate(this.count + 1 + this.overrun);
    return scheduled;
  }
}

function saturate(count: number): number {
  return Math.min(count, Number.MAX_SAFE_INTEGER);
}

/**
 * What a wake-up means to a timer that is awaited.
 *
 * The signal itself proves nothing. Before Linux 6.13 one queued under an old
 * setting still arrives, and can stand in for the new setting's own, so only
 * the clock decides, and a wake that is too soon always arms again.
 */
export function judgeWake(
  deadline: bigint | null,
  now: bigint,
  margin: bigint,
): "ignore" | "deliver" | "spin" | "rearm" {
  if (deadline === null) return "ignore";
  if (now >= deadline) return "deliver";
  return deadline - now <= margin ? "spin" : "rearm";
}
