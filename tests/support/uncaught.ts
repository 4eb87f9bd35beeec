/** Collects uncaught errors and unhandled rejections, and the event that brought each. */
export function catchUncaught() {
  const [errors, events] = [[], []];
  const listener = (event) => {
    event.preventDefault();
    errors.push(event.type === "error" ? event.error : event.reason);
    events.push(event.type);
  };
  const types = ["error", "unhandledrejection"];
  for (const type of types) addEventListener(type, listener);
  return {
    errors,
    events,
    [Symbol.dispose]() {
      for (const type of types) removeEventListener(type, listener);
    },
  };
}
