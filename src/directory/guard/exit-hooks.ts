/** Work for the moment when the process ends. One listener serves every open cache, so Node never warns of a leak. */
const emitter: NodeJS.EventEmitter = process;
const hooks = new Set<() => void>();

function runHooks(): void {
  for (const hook of hooks) hook();
}

/** Marks the listener of every copy of this module, as a bundler makes. Two that each moved behind the other would never stop. */
const IS_OURS = Symbol.for("ebbdb.exitHooks");
Reflect.set(runHooks, IS_OURS, true);

/** Each write that a later listener makes has to be kept by itself, which with the AOF off takes a whole dump. */
function stayLast(event: string | symbol, listener: object): void {
  if (event !== "exit" || IS_OURS in listener) return;
  void Promise.resolve().then(() => {
    if (hooks.size > 0) emitter.off("exit", runHooks).on("exit", runHooks);
  });
}

/** `hook` must be synchronous and must not throw. Returns the function that removes it. */
export function onProcessExit(hook: () => void): () => void {
  if (hooks.size === 0) emitter.on("exit", runHooks).on("newListener", stayLast);
  hooks.add(hook);
  return () => {
    if (hooks.delete(hook) && hooks.size === 0) emitter.off("exit", runHooks).off("newListener", stayLast);
  };
}
