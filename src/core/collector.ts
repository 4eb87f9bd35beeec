// Closes the timers that a program drops.
//
// Registering costs about as much as creating a kernel timer, so the newest timer
// waits until its successor or the next microtask. By then it is often closed.

interface Closable {
  readonly closed: boolean;
  close(): void;
}

const registry = new FinalizationRegistry<Closable>((timer) => timer.close());
let newestHolder: object | undefined;
let newest: Closable | undefined;

function registerNewest(): void {
  if (newestHolder !== undefined && newest?.closed === false) {
    registry.register(newestHolder, newest, newest);
  }
  newestHolder = newest = undefined;
}

export function closeWhenCollected(holder: object, timer: Closable): void {
  if (newestHolder === undefined) queueMicrotask(registerNewest);
  else registerNewest();
  newestHolder = holder;
  newest = timer;
}

/** Frees a closed timer's entry, which would otherwise await the event loop. */
export function forget(timer: Closable): void {
  if (timer !== newest) registry.unregister(timer);
}
