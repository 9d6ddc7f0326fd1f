/** What a directory needs of the store above it, and what it tells that store. */
import type { Warnings } from "../base/warnings.js";
import type { Config } from "../config/config.js";
import type { Engine } from "../engine/engine.js";
import type { HasTime } from "../engine/memory/memory.js";

export interface LiveStore {
  readonly engine: Engine;
  readonly config: Config;
  readonly warnings: Warnings;
  readonly background: {
    slice<Result>(work: (hasTime: HasTime) => Result): Result;
    start(): void;
    stop(): void;
  };
  readonly events: { emit<Name extends keyof DiskEvents>(name: Name, event: DiskEvents[Name]): void };
  /** Where `now` is a ManualClock's: what it calls each time it has been moved. */
  readonly clockMoveListeners?: Set<() => void> | undefined;
  readonly isClosed: boolean;
}

/** The disk refused something. */
export interface DiskErrorEvent {
  /** What failed: a write to the log, its fsync, a save, or a rewrite. */
  readonly operation: "append" | "fsync" | "save" | "rewrite";
  /** The system's error, with its `code`, or a DiskError with DIRECTORY_LOST or FSYNC_STALLED. */
  readonly error: unknown;
  /** Whether writes now throw MISCONF, until `diskRecovered`. */
  readonly refusesWrites: boolean;
}

/** Someone removed or replaced files under the running cache, which writes them anew from memory. */
export interface DirectoryChangedEvent {
  /** The paths that were no longer as the cache had left them. */
  readonly paths: readonly string[];
  /** The paths under which what was found there has been set aside. */
  readonly setAside: readonly string[];
}

export interface DiskEvents {
  /** Files were removed or replaced under the running cache. */
  directoryChanged: DirectoryChangedEvent;
  /** The log cannot be written, an fsync hangs, or a save or rewrite failed. For the log it fires once, not for every retry. */
  diskError: DiskErrorEvent;
  /** The log holds every write again, and writes are accepted. */
  diskRecovered: { readonly refusedForMs: number };
}

/** Faults show in the middle of a drain, where a listener must not run commands, so these events wait for a microtask. */
export function emitSoon<Name extends keyof DiskEvents>(store: LiveStore, name: Name, event: DiskEvents[Name]): void {
  void Promise.resolve().then(() => store.events.emit(name, event));
}
