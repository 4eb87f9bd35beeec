// A server with a heartbeat on each wall-clock second, and a graceful shutdown.
//   deno run --allow-ffi=lib --allow-net=127.0.0.1 examples/heartbeat_server.ts [port]

import { clockSteps, interval } from "@ktimer/ktimer";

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

// Without "rejoin", setting the clock back an hour would mean an hour's silence.
const heartbeat = interval({ seconds: 1 }, {
  clock: "realtime",
  align: true,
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

for await (const { scheduled, overrun } of heartbeat) {
  lastBeat = Temporal.Instant.fromEpochNanoseconds(scheduled).toString();
  console.log(`beat ${lastBeat}, ${overrun} missed`);
}
await server.shutdown();
console.log("stopped");
