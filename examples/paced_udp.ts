// Sends 200 datagrams at 2,000 a second, to a receiver on loopback.
//   deno run --allow-ffi=lib --allow-net=127.0.0.1 examples/paced_udp.ts

import { interval, now } from "@ktimer/ktimer";
import { createSocket } from "node:dgram";
import { once } from "node:events";

const HOST = "127.0.0.1";
const PACKETS = 200;

const receiver = createSocket("udp4").bind(0, HOST);
const sender = createSocket("udp4").bind(0, HOST);
await Promise.all([once(receiver, "listening"), once(sender, "listening")]);

const start = now();
let received = 0;
receiver.on("message", (packet) => {
  received++;
  if (String(packet) !== String(PACKETS)) return;
  console.log(`received ${received} packets in ${(now() - start) / 1000n} µs`);
  receiver.close();
  sender.close();
});

// "burst" keeps the average rate through a short stall. The cap keeps a long one from
// ending in a flood.
using pace = interval({ microseconds: 500 }, { missed: "burst", maxBurst: 10 });
for (let packet = 1; packet <= PACKETS; packet++) {
  await pace.wait();
  sender.send(String(packet), receiver.address().port, HOST);
}
