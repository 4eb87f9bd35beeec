// The queues of a thread's real CPU clocks. A program may watch hundreds of processes, and
// that must not slow its other timers. So a queue is scanned only from a change until the
// next plan finds nothing due in it. From then on, it is up to its timers to bring it back.

import type { Backend, Connection } from "../backends/backend.ts";
import type { ClockInfo } from "../time/clock_table.ts";
import type { ClockQueue } from "./clock_queue.ts";
import { CpuQueue } from "./cpu_queue.ts";
import type { Entry } from "./entry.ts";

export class CpuQueues {
  readonly #backend: Backend;
  readonly #connection: Connection;
  readonly #scanned: Set<ClockQueue>;
  readonly #queues = new Map<string | number, CpuQueue>();

  constructor(
    backend: Backend,
    connection: Connection,
    scanned: Set<ClockQueue>,
  ) {
    this.#backend = backend;
    this.#connection = connection;
    this.#scanned = scanned;
  }

  /** A fake CPU clock is like any other fake clock. */
  serves(clock: ClockInfo): boolean {
    return clock.countsCpu && this.#connection.timeKind === "real";
  }

  all(): Iterable<CpuQueue> {
    return this.#queues.values();
  }

  of({ timer }: Entry, clock: ClockInfo): CpuQueue {
    // A pid may be used again, and the new process must not inherit the old one's reading.
    const key = timer?.task ?? clock.code;
    return this.#queues.get(key) ?? this.#add(key, clock);
  }

  #add(key: string | number, clock: ClockInfo): CpuQueue {
    const queue: CpuQueue = new CpuQueue(
      clock,
      this.#backend,
      this.#connection,
      {
        changed: () => this.#scanned.add(queue),
        waits: () => {
          this.#scanned.delete(queue);
          if (queue.first === undefined) this.#queues.delete(key);
        },
      },
    );
    this.#queues.set(key, queue);
    return queue;
  }
}
