// Event-loop lag on a /metrics page, in the text format of Prometheus.
//   deno run --allow-ffi=lib --allow-net=127.0.0.1 examples/lag_metrics.ts [port]
// Try /block and then /metrics. The quantiles cover the time since the last scrape, so
// let only one collector scrape it.

import { every } from "@ktimer/ktimer";
import { createHistogram } from "node:perf_hooks";

const NAME = "event_loop_lag_seconds";
const PERIOD = 10_000_000n;
const lag = createHistogram();
const total = { count: 0, seconds: 0 };

// One sample for each deadline, missed ones too. With one for each tick, a long stall
// would weigh no more than 10 ms of idling, and the median would never show it.
using _sampler = every(PERIOD, ({ lateness, overrun }) => {
  for (let index = 0n; index <= overrun; index++) {
    const nanos = lateness - index * PERIOD;
    lag.record(nanos || 1n); // The histogram refuses zero.
    total.count++;
    total.seconds += Number(nanos) / 1e9;
  }
});

function metrics(): string {
  const quantiles = [0.5, 0.99, 1].map((quantile) => {
    const seconds = lag.count > 0 ? lag.percentile(100 * quantile) / 1e9 : NaN;
    return `${NAME}{quantile="${quantile}"} ${seconds}\n`;
  });
  // Or one old stall would be the maximum for ever. Prometheus wants the totals kept.
  lag.reset();
  return `# TYPE ${NAME} summary\n${quantiles.join("")}` +
    `${NAME}_sum ${total.seconds}\n${NAME}_count ${total.count}\n`;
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
