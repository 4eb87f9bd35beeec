// An AbortSignal that aborts at a deadline, or with its parent: the `signal` option.

import { AsyncContext } from "../backends/async_context.ts";
import type { Backend } from "../backends/backend.ts";
import type { EntryOptions } from "../driver/entry.ts";
import { TimerError } from "../errors/timer_error.ts";
import { subscribe, unsubscribe } from "./abort.ts";
import { closeWhenCollected, forget } from "./collector.ts";
import { OneShot, type When } from "./one_shot.ts";

export function timedSignal(
  backend: Backend,
  options: EntryOptions,
  when: When,
  action: string,
): AbortSignal & Disposable {
  const controller = new AbortController();
  const timeout = new Timeout(controller);
  if (options.signal?.aborted) controller.abort(options.signal.reason);
  else if ("at" in when && when.at <= backend.now(options.clock)) {
    controller.abort(timedOut());
  } else {
    timeout.start(backend, { ...options, persistent: false }, when, action);
  }
  const signal = controller.signal as AbortSignal & Disposable;
  signal[Symbol.dispose] = () => timeout.end();
  return signal;
}

function timedOut(): DOMException {
  return new DOMException("Signal timed out.", "TimeoutError");
}

type State =
  | { readonly kind: "pending"; wait: OneShot; context: AsyncContext }
  /** The watched task has ended first, so only the parent can still abort it. */
  | { readonly kind: "following"; link: WeakLink }
  /** It holds nothing, since the program may keep the signal for much longer. */
  | { readonly kind: "over" };

const OVER: State = { kind: "over" };

class Timeout {
  readonly #controller: AbortController;
  #state = OVER;

  constructor(controller: AbortController) {
    this.#controller = controller;
  }

  start(
    backend: Backend,
    options: EntryOptions,
    when: When,
    action: string,
  ): void {
    const expire = () => this.#abort(timedOut());
    const fail = (reason: unknown) => this.#fail(reason, options.signal);
    this.#state = {
      kind: "pending",
      wait: new OneShot(backend, options, when, expire, fail, action),
      context: new AsyncContext("ktimer.timeoutSignal"),
    };
  }

  #fail(reason: unknown, parent: AbortSignal | undefined): void {
    const hasTaskEnded = reason instanceof TimerError &&
      reason.code === "ESRCH";
    if (parent?.aborted || !hasTaskEnded) return this.#abort(reason);
    this.end();
    if (parent === undefined) return;
    const link = new WeakLink(parent, this.#controller);
    this.#state = { kind: "following", link };
  }

  /** The listeners run in the async context of the signal's maker. */
  #abort(reason: unknown): void {
    const [controller, state] = [this.#controller, this.#state];
    if (state.kind !== "pending") return;
    state.context.runInAsyncScope(controller.abort, controller, reason);
    this.end();
  }

  end(): void {
    const state = this.#state;
    this.#state = OVER;
    if (state.kind === "following") state.link.close();
    if (state.kind !== "pending") return;
    state.wait.cancel();
    state.context.emitDestroy();
  }
}

/** Passes a parent's abort on, but lets a signal that the program has dropped be collected. */
class WeakLink {
  readonly #parent: AbortSignal;
  readonly #controller: WeakRef<AbortController>;

  constructor(parent: AbortSignal, controller: AbortController) {
    this.#parent = parent;
    this.#controller = new WeakRef(controller);
    subscribe(parent, this);
    closeWhenCollected(controller, this);
  }

  abort(reason: unknown): void {
    this.close();
    this.#controller.deref()?.abort(reason);
  }

  close(): void {
    unsubscribe(this.#parent, this);
    forget(this);
  }
}
