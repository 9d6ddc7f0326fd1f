/** Entries in the store, with their values still encoded. One kind is for an engine of ours, and one for any Redis server. */
import type { ByteString } from "../base/bytes.js";
import type { MaybePromise } from "../base/maybe-promise.js";
import { FOR_EVER_MS } from "../engine/tags/records.js";
import type { Claim } from "../store/calls/backend.js";
import type { Invalidation } from "./invalidations.js";
import { badEntry, type Encoded, Encoding, parseEntry, type StoredEntry } from "./stored-form.js";

/** What a key held, unless one of its tags was invalidated. */
export interface Found {
  /** Or why it is none. */
  readonly entry: StoredEntry | Error;
  /** Below 0 once it is stale. */
  readonly freshForMs: number;
}

export interface NewEntry {
  readonly encoded: Encoded;
  readonly ttlMs: number;
  readonly staleMs: number;
  readonly tags: readonly string[];
}

/** A key whose claim is held, as it was before its loader began. */
export interface Slot {
  readonly found: Found | undefined;
  /** Gives whether it was stored. It is not if the key has been written, or one of its tags invalidated since `moment`. */
  fill(entry: NewEntry, moment: number): MaybePromise<boolean>;
  /** The source has nothing to cache, so an old value has had its day. */
  empty(): MaybePromise<unknown>;
  /** The loader failed. */
  leave(): MaybePromise<unknown>;
  /** False once another client has written or deleted the key. */
  isCurrent(): MaybePromise<boolean>;
}

export interface Entries {
  /** `expectsStale` may save a round trip. */
  read(keys: readonly ByteString[], expectsStale: boolean): MaybePromise<(Found | undefined)[]>;
  write(key: ByteString, entry: NewEntry): MaybePromise<unknown>;
  /** Gives whether the key was there. */
  remove(key: ByteString): MaybePromise<boolean>;
  clear(prefix: ByteString): MaybePromise<unknown>;
  /** The keys of the fresh entries that begin so, a page at a time. */
  keysFrom(start: ByteString): Iterable<readonly ByteString[]> | AsyncIterable<readonly ByteString[]>;
  invalidate(invalidation: Invalidation): MaybePromise<unknown>;
  /** `isForced` says that the load goes ahead whatever is found. */
  slotOf(key: ByteString, claim: Claim, holdMs: number, isForced: boolean): MaybePromise<Slot>;
}

export const NO_ENTRY: Found = { entry: badEntry("It was not written by a namespace."), freshForMs: 0 };

export function foundOf(entry: StoredEntry | undefined, leftMs: number): Found | undefined {
  if (entry === undefined) return NO_ENTRY;
  return entry.encoding === Encoding.marker ? undefined : { entry, freshForMs: leftMs - entry.staleMs };
}

/** `leftMs` is as PTTL gives it. */
export const foundIn = (bytes: ByteString, leftMs: number): Found | undefined =>
  foundOf(parseEntry(bytes), leftMs === -1 ? Number.POSITIVE_INFINITY : leftMs);

export const isFresh = (found: Found | undefined): found is Found & { readonly entry: StoredEntry } =>
  found !== undefined && found.freshForMs >= 0 && !(found.entry instanceof Error);

/** The stale time as it is stored, and the key's whole lifetime, which is Infinity for an entry that lasts. */
export function timesOf(ttlMs: number, staleMs: number): { readonly staleMs: number; readonly lifetimeMs: number } {
  if (ttlMs >= FOR_EVER_MS) return { staleMs: 0, lifetimeMs: Number.POSITIVE_INFINITY };
  const wholeStaleMs = Math.ceil(Math.min(staleMs, FOR_EVER_MS));
  return { staleMs: wholeStaleMs, lifetimeMs: Math.ceil(ttlMs) + wholeStaleMs };
}
