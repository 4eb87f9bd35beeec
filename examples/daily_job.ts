// A job at the same local time each day, right across both daylight-saving changes.
//   deno run --allow-ffi=lib examples/daily_job.ts [time] [zone]

import { now, sleepUntil } from "@ktimer/ktimer";

/**
 * A day is not always 24 hours, so this asks the calendar each time. A time that the
 * spring change skips runs an hour later, and one that autumn repeats runs once.
 * After a stall or a suspend of several days, it runs once for all of them.
 * `signal` rejects the loop with its reason.
 */
export async function* daily(
  time: string,
  timeZone: string,
  signal: AbortSignal | null = null,
): AsyncGenerator<Temporal.ZonedDateTime> {
  const plainTime = Temporal.PlainTime.from(time);
  // Never less than the last run, in case the clock is set back.
  for (let after = 0n;;) {
    if (now("realtime") > after) after = now("realtime");
    const today = new Temporal.ZonedDateTime(after, timeZone).toPlainDate();
    const on = (date: Temporal.PlainDate) =>
      date.toZonedDateTime({ timeZone, plainTime });
    const next = on(today).epochNanoseconds > after
      ? on(today)
      : on(today.add({ days: 1 }));
    await sleepUntil(next, { signal });
    after = next.epochNanoseconds;
    yield next;
  }
}

if (import.meta.main) {
  const [time = "02:30", zone = Temporal.Now.timeZoneId()] = Deno.args;
  for await (const due of daily(time, zone)) console.log(`running for ${due}`);
}
