import { channel } from "node:diagnostics_channel";
import { isPromise } from "node:util/types";
import { quoteBytes, toByteString, toName } from "../base/bytes.js";
import { codeOf, messageOf } from "../base/errors.js";
import { toArgument } from "../store/calls/arguments.js";
import type { EntryKey, NamespaceOptions } from "./options.js";
import type { SharedState } from "./shared-state.js";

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

/** A program with a namespace for each user must not get a warning from each. */
const MAX_NAMES_THAT_WARN_APART = 32;

const textOf = (key: EntryKey): string => (typeof key === "string" ? key : toName(toArgument(key)));

/** What one namespace tells of itself: its counters, their channel, and `onError`. */
export class Reporter {
  private readonly counts = { hits: 0, staleHits: 0, misses: 0, loads: 0, loadErrors: 0 };

  constructor(
    private readonly state: Pick<SharedState, "backend" | "warnedNames">,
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
    const { onError } = this;
    if (onError === undefined) this.warn("NAMESPACE_ERROR", "has no onError for this", error);
    const warnOfOnError = (thrown: unknown): void => this.warn("LISTENER_FAILED", "has an onError that threw", thrown);
    try {
      const result: unknown = onError?.(error, { namespace: this.namespace, key: textOf(key) });
      if (isPromise(result)) result.catch(warnOfOnError);
    } catch (thrown) {
      warnOfOnError(thrown);
    }
  }

  /** It names no key, since keys often hold what should not be in a log. */
  private warn(code: string, problem: string, cause: unknown): void {
    const { namespace, state } = this;
    if (state.warnedNames.size < MAX_NAMES_THAT_WARN_APART) state.warnedNames.add(namespace);
    const subject = `${state.warnedNames.has(namespace) ? namespace : ""} ${codeOf(cause)}`;
    const message = `The namespace ${quoteBytes(toByteString(namespace), 100)} ${problem}: ${messageOf(cause)}`;
    state.backend.warnings.warn(code, message, { cause, subject });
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
