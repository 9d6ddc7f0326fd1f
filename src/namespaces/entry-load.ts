/** One call of `fetch` that has to load: it runs the loader, and stores the value unless something has overtaken it. */
import { type ByteString, toByteString } from "../base/bytes.js";
import { UsageError } from "../base/errors.js";
import { type MaybePromise, runSteps, type Steps, wait } from "../base/maybe-promise.js";
import { kindOf } from "../store/calls/arguments.js";
import type { Claim } from "../store/calls/backend.js";
import type { Found, NewEntry } from "./entries.js";
import { DEFAULT_HOLD_MS, type Load, type LoadContext, type Verdict } from "./loads/shared-loads.js";
import { checkTags, type EntryKey, type FetchOptions } from "./options.js";
import type { Reader } from "./reader.js";
import type { Reporter } from "./reporter.js";
import type { SharedState } from "./shared-state.js";
import { decodeValue, encodeValue, formatEntry, parseBytes } from "./stored-form.js";
import type { JournalPosition } from "./tags.js";

export type Loader<Value> = (context: LoadContext) => Value | PromiseLike<Value>;

export interface Outcome {
  /** In the stored form, from which each caller decodes a copy of its own. Undefined if the loader gave undefined. */
  readonly bytes: ByteString | undefined;
  readonly tags: readonly string[];
  readonly wasRefused: boolean;
}

/** The call's options, with the namespace's filled in. */
export type LoadOptions<Value> = Required<Pick<FetchOptions<Value>, "ttlMs" | "staleMs" | "tags">> &
  Pick<FetchOptions<Value>, "timeoutMs">;

export interface Parts<Value> {
  readonly state: SharedState;
  readonly reader: Reader<Value>;
  readonly reporter: Reporter;
}

/** Until the store has taken it. */
const outcomeOf = (entry: NewEntry | undefined): Outcome => ({
  bytes: entry && formatEntry(entry.encoded, 0, []),
  tags: entry?.tags ?? [],
  wasRefused: true,
});

export class EntryLoad<Value> implements Load<Outcome> {
  readonly timeoutMs: number | undefined;
  /** What the key held at the last look. Undefined until there has been one. */
  private seen: { found: Found | undefined } | undefined = undefined;
  /** Set as the loader is about to start, for a load with tags. It holds undefined if the store refused the journal. */
  private journal: { position: MaybePromise<JournalPosition | undefined>; invalidationCount: number } | undefined;

  constructor(
    private readonly parts: Parts<Value>,
    private readonly entryKey: EntryKey,
    readonly key: ByteString,
    private readonly loader: Loader<Value | undefined>,
    private readonly options: LoadOptions<Value>,
  ) {
    this.timeoutMs = options.timeoutMs;
  }

  look(): MaybePromise<Outcome | undefined> {
    return runSteps(this.lookForFresh());
  }

  /** The same load, for when the store is out of reach and each further command would wait for its timeout. */
  withoutStore(): Load<Outcome> {
    const run = async (_: Claim, context: LoadContext): Promise<Outcome> => outcomeOf(await this.load(context));
    return { key: this.key, timeoutMs: this.timeoutMs, look: () => undefined, run };
  }

  async run(claim: Claim, context: LoadContext, onLoaded: (outcome: Outcome) => void): Promise<Outcome> {
    const { tags } = this.options;
    if (typeof tags === "function" || tags.length > 0) {
      this.journal = {
        invalidationCount: this.parts.state.tags.invalidationCount,
        position: runSteps(this.openJournal()),
      };
      if (this.journal.position instanceof Promise) await this.journal.position;
    }
    const entry = await this.load(context);
    const outcome = outcomeOf(entry);
    onLoaded(outcome);
    let wasRefused = this.journal !== undefined && (await this.journal.position) === undefined;
    try {
      if (!wasRefused) await runSteps(this.store(claim, entry));
    } catch (error) {
      wasRefused = true;
      this.parts.reporter.unseenError(this.entryKey, error);
    }
    return { ...outcome, wasRefused };
  }

  /** A caller who comes after an invalidation must not be given what was loaded before it. */
  *judgeJoining(): Steps<Verdict<Outcome>> {
    const { journal, parts, options } = this;
    if (journal === undefined) return "join";
    const position = yield* wait(journal.position);
    if (position === undefined)
      return journal.invalidationCount === parts.state.tags.invalidationCount ? "join" : "replace";
    const isInvalidated = yield* parts.state.tags.invalidatedSince(position);
    if (isInvalidated === undefined) return "join";
    if (typeof options.tags === "function") return (outcome) => !outcome.tags.some(isInvalidated);
    return options.tags.some(isInvalidated) ? "replace" : "join";
  }

  private *lookForFresh(): Steps<Outcome | undefined> {
    const { reader } = this.parts;
    const found = yield* wait(reader.find(this.key));
    this.seen = { found };
    if (found === undefined || found.entry instanceof Error || !found.isFresh) return undefined;
    if (!(yield* wait(reader.isLive(found.entry)))) return undefined;
    const { encoding, payload } = found.entry;
    const bytes = formatEntry({ encoding, bytes: toByteString(payload) }, 0, []);
    try {
      decodeValue(found.entry, reader.codec);
    } catch {
      return undefined; // The miss that led here has reported it.
    }
    return { bytes, tags: [], wasRefused: false };
  }

  private *openJournal(): Steps<JournalPosition | undefined> {
    try {
      return yield* this.parts.state.tags.openJournal(this.timeoutMs ?? DEFAULT_HOLD_MS);
    } catch (error) {
      return void this.parts.reporter.unseenError(this.entryKey, error);
    }
  }

  private async load(context: LoadContext): Promise<NewEntry | undefined> {
    const { reporter, reader } = this.parts;
    const signal = this.timeoutMs === undefined ? undefined : context.signal;
    const countTimeout = (): void => reporter.loadError(this.entryKey, signal?.reason);
    signal?.throwIfAborted();
    signal?.addEventListener("abort", countTimeout);
    reporter.load(this.entryKey);
    try {
      const { loader, options } = this;
      const value = await loader(context);
      if (value === undefined) return undefined;
      const ttlMs = typeof options.ttlMs === "function" ? options.ttlMs(value) : options.ttlMs;
      const tags = typeof options.tags === "function" ? options.tags(value) : options.tags;
      if (typeof ttlMs !== "number" || Number.isNaN(ttlMs)) {
        throw new UsageError(
          `The function ttlMs must give a number, and gave ${typeof ttlMs === "number" ? ttlMs : kindOf(ttlMs)}.`,
        );
      }
      checkTags(tags);
      return { encoded: encodeValue(value, reader.codec), ttlMs, staleMs: options.staleMs, tags };
    } catch (error) {
      if (!signal?.aborted) reporter.loadError(this.entryKey, error);
      throw error;
    } finally {
      signal?.removeEventListener("abort", countTimeout);
    }
  }

  private *store(claim: Claim, entry: NewEntry | undefined): Steps<void> {
    const { entries, refreshes } = this.parts.state;
    const onlyIfMissing = this.seen !== undefined && this.seen.found === undefined;
    if (entry !== undefined && entry.ttlMs > 0) {
      const isStillWanted = (): Steps<boolean> => this.isStillWanted(entry.tags);
      if (yield* entries.write(this.key, entry, { claim, onlyIfMissing, isStillWanted })) refreshes.forget(this.key);
    } else if (!onlyIfMissing && (yield* wait(this.parts.reader.find(this.key))) && (yield* this.isStillWanted([]))) {
      yield* entries.remove(this.key, claim); // The source has nothing to cache now, so the stale value has had its day.
    }
  }

  private *isStillWanted(tags: readonly string[]): Steps<boolean> {
    const { backend } = this.parts.state;
    const position = yield* wait(this.journal?.position);
    if (position !== undefined && tags.length > 0) {
      const isInvalidated = yield* this.parts.state.tags.invalidatedSince(position);
      if (isInvalidated !== undefined && tags.some(isInvalidated)) return false;
    }
    // A claim on a Redis server does not see the writes of other clients, so look for their traces.
    const before = this.seen?.found;
    if (before?.bytes === undefined) return true;
    const bytes = yield* wait(backend.send(["GET", this.key]));
    return bytes === before.bytes || (bytes === null && backend.now() >= before.deadlineMs);
  }
}

export const decodeOutcome = <Value>({ bytes }: Outcome, reader: Reader<Value>): Value | undefined =>
  bytes === undefined ? undefined : decodeValue(parseBytes(bytes), reader.codec);
