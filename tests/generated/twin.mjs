// The oracle: what a careful user would write on setTimeout, under ktimer's names.

export function twinOn(world) {
  class Ticker {
    #waiters = [];
    #tokens = 0;
    #cancel = null;
    #isClosed = false;
    #options;
    #period;
    #next;

    constructor(period, options = {}) {
      this.#options = options;
      [this.#period, this.#next] = [period, world.now() + period];
    }

    /** Calls back at once if a tick is stored, and otherwise from a timeout. */
    take(waiter) {
      if (this.#isClosed) return waiter(false);
      this.#waiters.push(waiter);
      this.#serve();
    }

    #serve() {
      while (this.#tokens > 0 && this.#waiters.length > 0) {
        this.#tokens--;
        this.#waiters.shift()(true);
      }
      if (this.#waiters.length === 0) return;
      const left = this.#next - world.now();
      const { persistent } = this.#options;
      this.#cancel ??= world.setTimeout(() => this.#fire(), left, persistent);
    }

    #fire() {
      const { missed, maxBurst = Infinity } = this.#options;
      const behind = world.now() - this.#next;
      const due = behind < 0 ? 0 : Math.floor(behind / this.#period) + 1;
      this.#cancel = null;
      this.#next += due * this.#period;
      this.#tokens = Math.min(due, missed === "burst" ? maxBurst : 1);
      this.#serve();
    }

    wait() {
      return new Promise((resolve) => this.take(resolve));
    }

    async *[Symbol.asyncIterator]() {
      while (await this.wait()) yield;
    }

    close() {
      this.#isClosed = true;
      this.#cancel?.();
      for (const waiter of this.#waiters.splice(0)) waiter(false);
    }
  }

  const interval = (period, options) => new Ticker(period, options);

  function every(period, callback, options) {
    const ticker = interval(period, options);
    const again = () => ticker.take(call);
    function call(isOpen) {
      if (!isOpen) return;
      let result;
      try {
        result = callback();
      } finally {
        // Like setInterval, it goes on if a handler deals with the error.
        Promise.resolve(result).then(again);
      }
    }
    again();
    return ticker;
  }

  const sleep = (delay, { persistent } = {}) =>
    new Promise((resolve) => world.setTimeout(resolve, delay, persistent));

  return { every, interval, sleep, periodicTimer: interval };
}
