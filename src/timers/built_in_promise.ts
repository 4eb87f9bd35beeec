/** A replacement for the global may run other code between settling and reacting. */
export const BuiltInPromise = (async () => {})()
  .constructor as PromiseConstructor;

/** `Promise.withResolvers`, which Node 20 lacks. */
export function withResolvers<Value>(): PromiseWithResolvers<Value> {
  let resolve!: PromiseWithResolvers<Value>["resolve"];
  let reject!: (reason: unknown) => void;
  const promise = new BuiltInPromise<Value>((onValue, onFailure) => {
    resolve = onValue;
    reject = onFailure;
  });
  return { promise, resolve, reject };
}
