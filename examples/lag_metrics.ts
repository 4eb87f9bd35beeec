// Event-loop lag on a /metrics page, in the text format of Prometheus.
//   deno run --allow-ffi=lib --allow-net=127.0.0.1 examples/lag_metrics.ts [port]
// Try /block and then /metrics.

import { every } from "@ktimer/ktimer";
import { createHistogram } from "node:perf_hooks";

const NAME = "event_loop_lag_seconds";
const lag = createHistogram();

// `lateness` shows a stall at its full length. The histogram refuses zero.
using _sampler = every(10, ({ lateness }) => lag.record(lateness || 1n));

function metrics(): string {
  const quantiles = [0.5, 0.99, 1].map((quantile) => {
    const seconds = lag.percentile(100 * quantile) / 1e9;
    return `${NAME}{quantile="${quantile}"} ${seconds}\n`;
  });
  return `# TYPE ${NAME} summary\n${quantiles.join("")}` +
    `${NAME}_count ${lag.count}\n`;
}

const server = Deno.serve({
  hostname: "127.0.0.1",
  port: Number(Deno.args[0] ?? 8000),
  onListen: ({ port }) => console.log(`listening on http://127.0.0.1:${port}`),
}, (request) => {
  const { pathname } = new URL(request.url);
  if (pathname === "/metrics") return new Response(metrics());
  // This stands for a handler that holds the event loop.
  const until = performance.now() + (pathname === "/block" ? 200 : 0);
  while (performance.now() < until);
  return new Response("done\n");
});
await server.finished;
