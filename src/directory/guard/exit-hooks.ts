/** Work for the moment when the process ends. One listener serves every open cache, so Node never warns of a leak. */
const hooks = new Set<() => void>();

function runHooks(): void {
  for (const hook of hooks) hook();
}

/** `hook` must be synchronous and must not throw. Returns the function that removes it. */
export function onProcessExit(hook: () => void): () => void {
  if (hooks.size === 0) process.on("exit", runHooks);
  hooks.add(hook);
  return () => {
    if (hooks.delete(hook) && hooks.size === 0) process.off("exit", runHooks);
  };
}
