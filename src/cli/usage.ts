export class UsageError extends Error {}

/** The same as in deno.json. */
export const VERSION = "0.1.0";

export const HELP = `\
ktimer: Linux kernel timers for Deno

Usage: ktimer <command> [options]
       ktimer --help | --version

  latency                 Measure how punctual this machine is from Deno
    -i, --interval TIME   Time between ticks (default 1ms), or a RATE
    -D, --duration TIME   Stop after this long (default 10s, unless -l is given)
    -l, --loops N         Stop after this many ticks
    -c, --clock NAME      monotonic (default), realtime, boottime, tai,
                          realtime-alarm or boottime-alarm
        --spin TIME|auto  Wake this much early and busy-wait
        --tune            Ask for a short slice and direct wake-ups, which an
                          interval of 50ms or less takes by itself
    -p, --priority N      --tune, with SCHED_FIFO priority 1 to 99
    -a, --affinity CPUS   --tune, on these CPUs alone: 1 or 0,2-3
        --json            Print the result as JSON, in nanoseconds
    -q, --quiet           Print the summary alone

  doctor                  Show the library, flag, limit, tunings and clocks
        --json            Print the result as JSON

  extract FILE            Write the native library out, for load()
    -f, --force           Replace FILE if it exists

A TIME has a unit: 250us, "250 µs", 1.5ms, 2s, 1min, 1h30min.
A RATE is kept exact: 64hz, "29.97 Hz", 44.1kHz.
Exit status: 0 done, 1 failed, 2 bad usage, 130 interrupted, 143 terminated.`;
