// Ticks as server-sent events, for `curl -N` or a page's EventSource.
//   deno run --allow-ffi=lib --allow-net=127.0.0.1 examples/tick_events.ts [port]

import { interval } from "@ktimer/ktimer";

/** JSON.stringify refuses a bigint, and a number would round it, so send strings. */
function toJson(value: unknown): string {
  return JSON.stringify(
    value,
    (_, field) => typeof field === "bigint" ? String(field) : field,
  );
}

// A client that reads slowly gets overruns, and one that leaves ends the loop.
async function* events(): AsyncGenerator<Uint8Array> {
  const encoder = new TextEncoder();
  for await (
    const tick of interval({ hertz: 10 }, { clock: "realtime", align: true })
  ) {
    yield encoder.encode(`id: ${tick.count}\ndata: ${toJson(tick)}\n\n`);
  }
}

Deno.serve({
  hostname: "127.0.0.1",
  port: Number(Deno.args[0] ?? 8000),
  onListen: ({ port }) => console.log(`listening on http://127.0.0.1:${port}`),
}, () =>
  new Response(ReadableStream.from(events()), {
    headers: {
      "content-type": "text/event-stream",
      "cache-control": "no-store",
    },
  }));
