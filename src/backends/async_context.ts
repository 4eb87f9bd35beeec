// Async contexts, which hold such things as the store of an AsyncLocalStorage.

import { AsyncResource } from "node:async_hooks";

/** The context in which it was made. That stays in memory for as long as this does. */
export class AsyncContext extends AsyncResource {
  /** Jest's --detectOpenHandles asks this, and reports any resource that lacks it. */
  hasRef(): boolean {
    return false;
  }
}

const atImport = new AsyncContext("ktimer");

/** For making what may outlive the caller's request, and must not keep it in memory. */
export function outsideContext<Result>(make: () => Result): Result {
  return atImport.runInAsyncScope(make);
}
