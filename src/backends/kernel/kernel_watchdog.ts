import {
  type BackendWatchdog,
  WATCHDOG_ACTIONS,
  type WatchdogRequest,
} from "../backend.ts";
import type { TimerHost } from "./kernel_timer.ts";
import { check } from "./status.ts";

/** The handle of a watchdog thread. See native/src/watchdog/. */
export class KernelWatchdog implements BackendWatchdog {
  readonly id: number;
  readonly #host: TimerHost;

  constructor(host: TimerHost, request: WatchdogRequest) {
    const label = new TextEncoder().encode(request.label);
    const status = host.native.ktimer_watch(
      host.id,
      request.limit,
      WATCHDOG_ACTIONS.indexOf(request.action),
      request.isAuto ? 1 : 0,
      label,
      label.length,
    );
    this.id = check(status, "start watchdog");
    this.#host = host;
  }

  get stalls(): number {
    return Number(this.#host.native.ktimer_stalls(this.#host.id, this.id));
  }

  feed(): void {
    this.#host.native.ktimer_feed(this.#host.id, this.id);
  }

  close(): void {
    this.#host.forget(this.id);
    this.#host.native.ktimer_unwatch(this.#host.id, this.id);
  }
}
