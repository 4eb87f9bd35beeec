import assert from "node:assert/strict";

export function assertBetween(low, value, high) {
  assert.ok(
    low <= value && value <= high,
    `${value} is outside ${low}..${high}`,
  );
}

/**
 * Returns a check, to be given each expiration of one setting in turn. It learns
 * the first deadline from the first expiration unless it is told.
 */
export function gridCheck(interval, first, count = 0) {
  return (tick) => {
    first ??= tick.scheduled - BigInt(tick.count - 1) * interval;
    assert.equal(
      tick.count,
      count + 1 + tick.overrun,
      "a tick is unaccounted for",
    );
    count = tick.count;
    assert.equal(tick.scheduled, first + BigInt(count - 1) * interval, "drift");
    assert.ok(tick.scheduled <= tick.observed, "early");
    if (interval > 0n) {
      assert.ok(
        tick.observed - tick.scheduled < interval,
        "count lags the clock",
      );
    }
    return tick;
  };
}

/** Takes and checks `ticks` expirations, and returns the last. */
export async function follow(timer, interval, ticks) {
  const check = gridCheck(interval);
  for await (const tick of timer) {
    check(tick);
    if (--ticks === 0) return tick;
  }
  assert.fail("the loop ended too soon");
}
