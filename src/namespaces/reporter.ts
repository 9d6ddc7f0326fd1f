import { channel } from "node:diagnostics_channel";
import { isPromise } from "node:util/types";
import { toText } from "../base/bytes.js";
import { toArgument } from "../store/calls/arguments.js";
import type { EntryKey, NamespaceOptions } from "./options.js";

export interface NamespaceStats {
  /** Reads that found a fresh entry. */
  readonly hits: number;
  /** Calls of `fetch` that were answered with a stale one. */
  readonly staleHits: number;
  /** Reads that found nothing to answer with. */
  readonly misses: number;
  /** Calls of a loader, refreshes included. */
  readonly loads: number;
  /** Loads that failed or timed out. */
  readonly loadErrors: number;
}

/** What the diagnostics channel "ebbdb:namespace" carries, each time that a counter goes up. */
export interface NamespaceMessage {
  readonly namespace: string;
  readonly event: "hit" | "staleHit" | "miss" | "load" | "loadError";
  readonly key: string;
  /** The counters, with this event in them. */
  readonly stats: NamespaceStats;
  /** For "loadError". */
  readonly error?: unknown;
}

const diagnostics = channel("ebbdb:namespace");

const textOf = (key: EntryKey): string => (typeof key === "string" ? key : toText(toArgument(key)));

/** What one namespace tells of itself: its counters, their channel, and `onError`. */
export class Reporter {
  private readonly counts = { hits: 0, staleHits: 0, misses: 0, loads: 0, loadErrors: 0 };

  constructor(
    private readonly namespace: string,
    private readonly onError: NamespaceOptions<unknown>["onError"],
  ) {}

  get stats(): NamespaceStats {
    return { ...this.counts };
  }

  hit(key: EntryKey): void {
    this.counts.hits++;
    if (diagnostics.hasSubscribers) this.publish("hit", key);
  }

  staleHit(key: EntryKey): void {
    this.counts.staleHits++;
    if (diagnostics.hasSubscribers) this.publish("staleHit", key);
  }

  miss(key: EntryKey): void {
    this.counts.misses++;
    if (diagnostics.hasSubscribers) this.publish("miss", key);
  }

  load(key: EntryKey): void {
    this.counts.loads++;
    if (diagnostics.hasSubscribers) this.publish("load", key);
  }

  loadError(key: EntryKey, error: unknown): void {
    this.counts.loadErrors++;
    if (diagnostics.hasSubscribers) this.publish("loadError", key, { error });
  }

  unseenError(key: EntryKey, error: unknown): void {
    try {
      const result: unknown = this.onError?.(error, { namespace: this.namespace, key: textOf(key) });
      if (isPromise(result)) result.catch(() => {});
    } catch {}
  }

  private publish(event: NamespaceMessage["event"], key: EntryKey, more?: { error: unknown }): void {
    const message: NamespaceMessage = {
      namespace: this.namespace,
      event,
      key: textOf(key),
      stats: this.stats,
      ...more,
    };
    diagnostics.publish(message);
  }
}
