import { UsageError } from "../base/errors.js";
import { checkFunction, checkKey, checkOptions, kindOf } from "../store/calls/arguments.js";
import type { Codec } from "./stored-form.js";

/** A number stands for its decimal text, and a string for its UTF-8 bytes. */
export type EntryKey = string | number | bigint | Uint8Array;

/** What a loader is given. */
export interface LoadContext<Read = unknown> {
  /** Aborts when `timeoutMs` has passed. */
  readonly signal: AbortSignal;
  /** The value that this load replaces, where there is one. */
  readonly stale: Read | undefined;
}

export type Loader<Value, Read> = (context: LoadContext<Read>) => Value | PromiseLike<Value>;

export interface EntryOptions {
  /** How long the entry is fresh, in milliseconds, or `Infinity`. Default: the namespace's. */
  ttlMs?: number;
  /** For how long afterwards `fetch` may answer with it, while it refreshes it. Default: the namespace's. */
  staleMs?: number;
  /** Names by which `invalidateTags` can end the entry. Default: none. */
  tags?: readonly string[];
}

export interface FetchOptions<Value> extends Pick<EntryOptions, "staleMs"> {
  /** How long the entry is fresh. A function is given the loaded value, and may give 0 to leave it unstored. */
  ttlMs?: number | ((value: Value) => number);
  /** Names by which `invalidateTags` can end the entry. A function is given the loaded value. */
  tags?: readonly string[] | ((value: Value) => readonly string[]);
  /** After this long the call rejects with LOAD_TIMEOUT, its loader's signal aborts, and the key is free. Default: the namespace's. */
  timeoutMs?: number;
  /** Ends this caller's wait. The load goes on, for the others and for the cache. */
  signal?: AbortSignal;
  /** Loads although the entry is fresh, and joins no load that began before this call. Default: false. */
  force?: boolean;
}

export interface NamespaceOptions<Value> {
  /** How long an entry is fresh, in milliseconds, or `Infinity`. Default: the cache's `defaultTtlMs`, or for ever. */
  ttlMs?: number;
  /** For how long afterwards `fetch` answers with the old value, while it refreshes it. Default 0. */
  staleMs?: number;
  /** The `timeoutMs` of each `fetch` that gives none. Default: none. */
  timeoutMs?: number;
  /** The most decoded values of this namespace to keep on the heap. 0 keeps none. Default: what `maxCopyMemory` holds. */
  hotEntries?: number;
  /** Replaces the built-in encoding of values. */
  codec?: Codec<Value>;
  /** Hears of the errors that no caller sees, such as a failed refresh. Default: they are warnings. */
  onError?: (error: unknown, where: { readonly namespace: string; readonly key: string }) => void;
}

export function checkMs(value: unknown, name: string, least: "above 0" | "from 0"): void {
  if (value === undefined || (typeof value === "number" && (value > 0 || (value === 0 && least === "from 0")))) return;
  const found = typeof value === "number" ? value : kindOf(value);
  throw new UsageError(`${name} must be a number of milliseconds ${least}, and is ${found}.`);
}

export function checkTags(tags: unknown): asserts tags is readonly string[] {
  if (!Array.isArray(tags)) throw new UsageError(`Expected an array of tags, and got ${kindOf(tags)}.`);
  for (const tag of tags) {
    if (typeof tag !== "string") throw new UsageError(`Expected a string as a tag, and got ${kindOf(tag)}.`);
  }
}

export function checkEntryOptions(options: EntryOptions): void {
  checkOptions(options, ["ttlMs", "staleMs", "tags"]);
  checkMs(options.ttlMs, "ttlMs", "above 0");
  checkMs(options.staleMs, "staleMs", "from 0");
  if (options.tags !== undefined) checkTags(options.tags);
}

const FETCH_OPTION_NAMES = ["ttlMs", "staleMs", "tags", "timeoutMs", "signal", "force"] as const;

export function checkFetchOptions<Value>(options: FetchOptions<Value>): void {
  checkOptions(options, FETCH_OPTION_NAMES);
  const { ttlMs, tags, signal, force } = options;
  if (typeof ttlMs !== "function") checkMs(ttlMs, "ttlMs", "above 0");
  checkMs(options.staleMs, "staleMs", "from 0");
  checkMs(options.timeoutMs, "timeoutMs", "above 0");
  if (tags !== undefined && typeof tags !== "function") checkTags(tags);
  if (force !== undefined && typeof force !== "boolean") {
    throw new UsageError(`force must be true or false, and is ${kindOf(force)}.`);
  }
  if (signal !== undefined && typeof signal?.addEventListener !== "function") {
    throw new UsageError(`Expected an AbortSignal as the signal, and got ${kindOf(signal)}.`);
  }
}

export function checkNamespace<Value>(name: string, options: NamespaceOptions<Value>): void {
  if (typeof name !== "string" || name === "") {
    throw new UsageError(
      `Expected a name for the namespace, and got ${name === "" ? "an empty string" : kindOf(name)}.`,
    );
  }
  checkKey(name);
  checkOptions(options, ["ttlMs", "staleMs", "timeoutMs", "hotEntries", "codec", "onError"]);
  const { hotEntries = 0, codec, onError } = options;
  checkMs(options.ttlMs, "ttlMs", "above 0");
  checkMs(options.staleMs, "staleMs", "from 0");
  checkMs(options.timeoutMs, "timeoutMs", "above 0");
  if (!Number.isSafeInteger(hotEntries) || hotEntries < 0)
    throw new UsageError("hotEntries must be a whole number from 0.");
  if (onError !== undefined) checkFunction(onError, "onError");
  if (codec !== undefined) {
    checkFunction(codec?.encode, "the codec's encode");
    checkFunction(codec.decode, "the codec's decode");
  }
}
