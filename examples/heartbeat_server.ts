// A server with a heartbeat on each wall-clock second, and a graceful shutdown.
//   deno run --allow-ffi=lib --allow-net=127.0.0.1 examples/heartbeat_server.ts [port]

import { interval } from "@ktimer/ktimer";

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

const heartbeat = interval({ seconds: 1 }, { clock: "realtime", align: true });
for (const signal of ["SIGINT", "SIGTERM"] as const) {
  Deno.addSignalListener(signal, () => heartbeat.close());
}

for await (const { scheduled, overrun } of heartbeat) {
  lastBeat = Temporal.Instant.fromEpochNanoseconds(scheduled).toString();
  console.log(`beat ${lastBeat}, ${overrun} missed`);
}
await server.shutdown();
console.log("stopped");
