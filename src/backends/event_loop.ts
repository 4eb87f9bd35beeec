// Tasks on the event loop that run even while a test has mocked its timers.
// node:test's mock.timers reaches inside even these imports.

import { clearImmediate, setImmediate } from "node:timers";

export const LONGEST_TIMEOUT = 2 ** 31 - 1;

let realClass: unknown = null;

/** Returns false, and queues nothing, if setImmediate is mocked. */
function tryImmediate(callback: () => void): boolean {
  const handle = setImmediate(callback);
  if (handle.constructor === realClass) return true;
  if (handle.constructor.name !== "Immediate") {
    clearImmediate(handle);
    return false;
  }
  realClass = handle.constructor;
  return true;
}

/** Tasks that wait for a message each, oldest first. */
const posted: (() => void)[] = [];

/** Tasks run in order, with every microtask and nextTick callback between them. */
export function queueTask(callback: () => void): void {
  if (posted.length === 0 && tryImmediate(callback)) return;
  if (posted.push(callback) > 1) return;
  const { port1, port2 } = new MessageChannel();
  port1.onmessage = () => {
    const task = posted.shift();
    if (posted.length > 0) port2.postMessage(null);
    else [port1, port2].forEach((port) => port.close());
    task?.();
  };
  port2.postMessage(null);
}

export function eventLoopTurn(): Promise<void> {
  return new Promise((resolve) => queueTask(resolve));
}
