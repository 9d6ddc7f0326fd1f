import type { Host } from "./host.js";

/** The disk refused something. */
export interface DiskErrorEvent {
  /** What failed: a write to the log, its fsync, a save, or a rewrite. */
  readonly operation: "append" | "fsync" | "save" | "rewrite";
  /** The system's error, with its `code`. */
  readonly error: unknown;
  /** Whether writes now throw MISCONF, until `diskRecovered`. */
  readonly refusesWrites: boolean;
}

export interface DiskEvents {
  /** The log cannot be written, or a save or rewrite failed. For the log it fires once, not for every retry. */
  diskError: DiskErrorEvent;
  /** The log holds every write again, and writes are accepted. */
  diskRecovered: { readonly refusedForMs: number };
}

/** Faults show in the middle of a drain, where a listener must not run commands, so these events wait for a microtask. */
export function emitSoon<Name extends "diskError" | "diskRecovered">(
  store: Host,
  name: Name,
  event: DiskEvents[Name],
): void {
  void Promise.resolve().then(() => store.events.emit(name, event));
}
