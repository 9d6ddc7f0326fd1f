/**
 * Code that is written once for a cache that answers at once and for one that answers with promises.
 * It stays synchronous until it meets a promise, so an embedded cache never yields in the middle of a call.
 */

export type MaybePromise<Value> = Value | Promise<Value>;

/** Whether methods return values, or promises of them. */
export type Mode = "sync" | "async";
export type Result<M extends Mode, Value> = { sync: Value; async: Promise<Value> }[M];

/** What `work` gives, in the mode's form. A caller who expects a promise gets a rejection, never a throw. */
export function resultOf<M extends Mode, Value>(mode: M, work: () => MaybePromise<Value>): Result<M, Value> {
  if (mode === "sync") return work() as Result<M, Value>;
  try {
    return Promise.resolve(work()) as Result<M, Value>;
  } catch (error) {
    return Promise.reject(error) as Result<M, Value>;
  }
}

export function andThen<Value, Next>(
  value: MaybePromise<Value>,
  next: (value: Value) => MaybePromise<Next>,
): MaybePromise<Next> {
  return value instanceof Promise ? value.then(next) : next(value);
}

export function allOf<Value>(values: MaybePromise<Value>[]): MaybePromise<Value[]> {
  return values.some((value) => value instanceof Promise) ? Promise.all(values) : (values as Value[]);
}

/** A function of several steps, in which `yield* wait(x)` stands for `await x`. `runSteps` runs it. */
export type Steps<Value> = Generator<Promise<unknown>, Value, unknown>;

export function* wait<Value>(value: MaybePromise<Value>): Steps<Value> {
  return value instanceof Promise ? ((yield value) as Value) : value;
}

export function runSteps<Value>(steps: Steps<Value>): MaybePromise<Value> {
  const first = steps.next();
  return first.done ? first.value : runRest(steps, first);
}

async function runRest<Value>(steps: Steps<Value>, first: IteratorResult<Promise<unknown>, Value>): Promise<Value> {
  let step = first;
  while (!step.done) {
    step = await step.value.then(
      (value) => steps.next(value),
      (error) => steps.throw(error),
    );
  }
  return step.value;
}
