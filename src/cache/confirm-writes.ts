/** For adapters, which must not report success for a write that the log goes on to refuse. */

/** From the global registry, since the cache may come from the package's other build: CommonJS beside ES modules. */
export const CONFIRM_WRITES: unique symbol = Symbol.for("ebbdb.confirmWrites");

/** Resolves once the cache's earlier writes would survive a kill of the process. Rejects if the log refused them. */
export async function confirmWrites(cache: object): Promise<void> {
  await (cache as { [CONFIRM_WRITES]?(): Promise<void> | undefined })[CONFIRM_WRITES]?.();
}
