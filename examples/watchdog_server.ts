// A server that exits when its event loop is stuck, so that its supervisor restarts it.
//   deno run --allow-ffi=lib --allow-net=127.0.0.1 examples/watchdog_server.ts [port]
// Try / and then /hang.

import { watchdog } from "@ktimer/ktimer";

// The event loop feeds it. No timer or signal listener could run during a hang, but
// the watchdog has a thread of its own.
using _dog = watchdog({ seconds: 2 }, { action: "exit", name: "server" });

const server = Deno.serve({
  hostname: "127.0.0.1",
  port: Number(Deno.args[0] ?? 8000),
  onListen: ({ port }) => console.log(`listening on http://127.0.0.1:${port}`),
}, (request) => {
  // This stands for a bug, such as a regular expression that backtracks for ever.
  while (request.url.endsWith("/hang"));
  return new Response("ok\n");
});
// Without this the module would end, and `using` would close the watchdog.
await server.finished;
