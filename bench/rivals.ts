// What a careful user writes with no FFI: a loop that works out each deadline from one
// start, and waits until it has come. Neither drifts or is early, and both count the ticks
// that they miss. Times are the milliseconds of `performance.now()`.

/** It calls `body` with the number of periods that have passed, until that says stop. */
export type Rival = (
  start: number,
  period: number,
  body: (count: number) => boolean,
) => unknown;

export const loopOnTimeout: Rival = (start, period, body) =>
  new Promise<void>((resolve) => {
    let count = 0;
    const wake = () => {
      const passed = Math.floor((performance.now() - start) / period);
      if (passed > count && !body(count = passed)) return resolve();
      // A fraction would be cut off, and the tick then often take a second wake-up.
      const left = start + (count + 1) * period - performance.now();
      setTimeout(wake, Math.max(1, Math.ceil(left)));
    };
    wake();
  });

export const loopOnAtomics: Rival = (start, period, body) => {
  const cell = new Int32Array(new SharedArrayBuffer(4));
  for (let count = 0;;) {
    Atomics.wait(cell, 0, 0, start + (count + 1) * period - performance.now());
    const passed = Math.floor((performance.now() - start) / period);
    if (passed > count && !body(count = passed)) return;
  }
};
