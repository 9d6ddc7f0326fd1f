/**
 * What adapters need of a cache beyond its public methods. The symbols are from the global registry, since the cache may
 * come from the package's other build: CommonJS beside ES modules.
 */
import type { Warnings } from "../base/warnings.js";
import type { Tags } from "../namespaces/shared-state.js";

export type { Standing } from "../namespaces/invalidations.js";
export type { Tags };

export const CONFIRM_WRITES: unique symbol = Symbol.for("ebbdb.confirmWrites");
export const WARNINGS: unique symbol = Symbol.for("ebbdb.warnings");
export const TAGS: unique symbol = Symbol.for("ebbdb.tags");

/** Resolves once the cache's earlier writes would survive a kill of the process. Rejects if the log refused them. */
export async function confirmWrites(cache: object): Promise<void> {
  await (cache as { [CONFIRM_WRITES]?(): Promise<void> | undefined })[CONFIRM_WRITES]?.();
}

export const warningsOf = (cache: object): Warnings => (cache as { [WARNINGS]: Warnings })[WARNINGS];

export const tagsOf = (cache: object): Tags => (cache as { [TAGS]: Tags })[TAGS];

/** On the error of a `connect()` that reached no server: a function that makes the same attempt again. */
export const CONNECT_AGAIN: unique symbol = Symbol.for("ebbdb.connectAgain");
