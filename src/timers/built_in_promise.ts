/** A replacement for the global may run other code between settling and reacting. */
export const BuiltInPromise = (async () => {})()
  .constructor as PromiseConstructor;
