// Closes the timers that a program drops.

interface Closable {
  close(): void;
}

const registry = new FinalizationRegistry<Closable>((timer) => timer.close());

export function closeWhenCollected(holder: object, timer: Closable): void {
  registry.register(holder, timer, timer);
}

/** Frees a closed timer's entry, which would otherwise await the event loop. */
export function forget(timer: Closable): void {
  registry.unregister(timer);
}
