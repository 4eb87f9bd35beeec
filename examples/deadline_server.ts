// A server with a deadline on each request, and a sampler that watches its event loop.
//   deno run --allow-ffi=lib --allow-net=127.0.0.1 examples/deadline_server.ts [port]
// Try /?work=20, /?work=5000 and /stats.

import { every, sleep, timeoutSignal } from "@ktimer/ktimer";

const DEADLINE = { seconds: 1 };
const stats = { served: 0, timedOut: 0, samples: 0, missed: 0, worstLagMs: 0 };

using _sampler = every(10, ({ overrun, lateness }) => {
  stats.samples++;
  stats.missed += overrun;
  stats.worstLagMs = Math.max(stats.worstLagMs, Number(lateness) / 1e6);
});

async function handle(request: Request): Promise<Response> {
  const { pathname, searchParams } = new URL(request.url);
  if (pathname === "/stats") {
    return Response.json({ ...stats, heapUsed: Deno.memoryUsage().heapUsed });
  }
  // All the work ends before the handler returns, so the signal can be freed then.
  // A response that streams its body would need `const`.
  using signal = timeoutSignal(DEADLINE);
  try {
    // This stands for a query or a fetch.
    await sleep(Number(searchParams.get("work")) || 0, { signal });
    stats.served++;
    return new Response("done\n");
  } catch (error) {
    if (!signal.aborted) throw error;
    stats.timedOut++;
    return new Response("too slow\n", { status: 504 });
  }
}

const server = Deno.serve({
  hostname: "127.0.0.1",
  port: Number(Deno.args[0] ?? 8000),
  onListen: ({ port }) => console.log(`listening on http://127.0.0.1:${port}`),
}, handle);
await server.finished;
