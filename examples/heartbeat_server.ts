// A server with a heartbeat on each wall-clock second, and a graceful shutdown.
//   deno run --allow-ffi=lib --allow-net=127.0.0.1 examples/heartbeat_server.ts [port]

import { clockSteps, every, sleep, timeoutSignal } from "@ktimer/ktimer";

let lastBeat: string | null = null;
const server = Deno.serve(
  {
    hostname: "127.0.0.1",
    port: Number(Deno.args[0] ?? 8000),
    onListen: ({ port }) =>
      console.log(`listening on http://127.0.0.1:${port}`),
  },
  () => Response.json({ lastBeat }),
);

/** Stands for a call to a monitor, such as fetch(url, { signal }). */
const send = (_beat: string, signal: AbortSignal) => sleep(300, { signal });

const heartbeat = every({ seconds: 1 }, async ({ scheduled, overrun }) => {
  lastBeat = Temporal.Instant.fromEpochNanoseconds(scheduled).toString();
  console.log(`beat ${lastBeat}, ${overrun} missed`);
  try {
    // Each call has a deadline, and is also cancelled when the job closes.
    await send(lastBeat, timeoutSignal(900, { signal: heartbeat.signal }));
  } catch (error) {
    // One beat that fails must not end the server.
    if (!heartbeat.closed) console.error(`beat not sent: ${error}`);
  }
}, {
  clock: "realtime",
  align: true,
  // Without this, setting the clock back an hour would mean an hour's silence.
  stepBack: "rejoin",
});
(async () => {
  for await (const { step } of clockSteps({ persistent: false })) {
    console.log(`the clock was set by ${Number(step) / 1e9} s`);
  }
})();
for (const signal of ["SIGINT", "SIGTERM"] as const) {
  Deno.addSignalListener(signal, () => heartbeat.close());
}

await heartbeat.finished;
await server.shutdown();
console.log("stopped");
