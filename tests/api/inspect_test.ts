// Timers under console.log.

import { inspect } from "node:util";
import { FakeClock } from "../../testing.ts";
import { testsOn } from "../support/backends.ts";
import { assert, HOUR, interval, Itimer, MS, Timer } from "../support/scope.ts";

const contract = testsOn("kernel", "web", "fake");

function shows(value, text) {
  assert.deepEqual([Deno.inspect(value), inspect(value)], [text, text]);
}

Deno.test("a Timer shows its state, clock, period and time left", async () => {
  using clock = new FakeClock();
  const timer = new Timer({ clock: "boottime" });
  const timerShows = (state, rest = "") =>
    shows(timer, `Timer { state: "${state}", clock: "boottime"${rest} }`);
  timerShows("disarmed");
  timer.set({ value: 1500, interval: 0.25 });
  await clock.advance(600);
  timerShows("armed", ", period: 250 µs, timeLeft: 900 ms");
  timer.set({ value: 1 });
  await clock.advance(2);
  timerShows("armed", ", timeLeft: 0 ns");
  assert.equal(timer.poll().count, 1);
  timerShows("disarmed");
  timer.close();
  timerShows("closed");
});

Deno.test("an Itimer and a paused ticker show theirs", async () => {
  using clock = new FakeClock();
  using itimer = new Itimer("real");
  assert.match(Deno.inspect(itimer), /^Itimer { state: "disarmed", clock: "/);
  using ticker = interval({ hertz: 60 }, { clock: "realtime" });
  await clock.advance(10);
  ticker.pause();
  await clock.advance(HOUR);
  shows(
    ticker,
    'Ticker { state: "paused", clock: "realtime", period: 16.7 ms, timeLeft: 6.67 ms }',
  );
});

contract("tickers and jobs show their public names, open or closed", (time) => {
  const all = { Ticker: time.interval(5000), Job: time.every(5000, () => {}) };
  for (const [name, ticker] of Object.entries(all)) {
    const start = (state) =>
      `${name} { state: "${state}", clock: "monotonic", period: 5 s`;
    assert.match(
      Deno.inspect(ticker),
      new RegExp(`^${start("armed")}, timeLeft: [\\d.]+ .?s }$`),
    );
    ticker.close();
    shows(ticker, `${start("closed")} }`);
  }
});

contract("showing a ticker takes no tick", async (time) => {
  using ticker = time.interval(1);
  await time.stall(3n * MS);
  Deno.inspect({ ticker }, { colors: true, showHidden: true, getters: true });
  const { count, overrun } = ticker.poll();
  assert.ok(count >= 3 && count === 1 + overrun);
});
