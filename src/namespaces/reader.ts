/** From a key to its value: through a hot copy, the engine's memory, or the backend's commands. */
import { type ByteString, isBytes, toByteString } from "../base/bytes.js";
import { UsageError } from "../base/errors.js";
import { andThen, type MaybePromise, runSteps } from "../base/maybe-promise.js";
import { kindOf, toArgument } from "../store/calls/arguments.js";
import { type Found, readLocal } from "./entries.js";
import type { HotCopies, HotKey } from "./hot-copies.js";
import { entryPrefixOf } from "./layout.js";
import type { EntryKey, NamespaceOptions } from "./options.js";
import type { Reporter } from "./reporter.js";
import type { SharedState } from "./shared-state.js";
import { badEntry, type Codec, decodeValue, type StoredEntry } from "./stored-form.js";
import { deepFreeze } from "./value-shape.js";

export interface Answer<Value> {
  readonly value: Value;
  readonly isFresh: boolean;
}

export class Reader<Value> {
  readonly codec: Codec<Value> | undefined;
  private readonly prefix: ByteString;
  private readonly expectsStale: boolean;
  private readonly mayQueueCalls: boolean;
  private readonly hot: HotCopies | undefined;

  constructor(
    private readonly state: SharedState,
    private readonly reporter: Reporter,
    name: string,
    { codec, staleMs = 0, hotEntries = 0 }: NamespaceOptions<Value>,
  ) {
    this.codec = codec;
    this.prefix = toByteString(entryPrefixOf(name));
    this.expectsStale = staleMs > 0;
    this.mayQueueCalls = state.backend.mode === "async";
    this.hot = hotEntries > 0 ? state.hotCopiesOf(name, hotEntries) : undefined;
  }

  storeKeyOf(key: EntryKey): ByteString {
    if (typeof key === "object" && !isBytes(key)) {
      throw new UsageError(`Expected a string, a number or a Buffer as the key, and got ${kindOf(key)}.`);
    }
    return this.prefix + toArgument(key);
  }

  /** The hot copy, if there is one that can be trusted now. */
  hotValue(key: EntryKey): Value | undefined {
    if (this.hot === undefined) return undefined;
    const db = this.state.backend.localDatabase;
    if (db === undefined || (this.mayQueueCalls && !this.state.order.isIdle)) return undefined;
    return this.hot.get(db, key as HotKey, this.codec) as Value | undefined;
  }

  /** Undefined for a miss, and for a stale entry unless `takesStale`. */
  read(key: EntryKey, storeKey: ByteString, takesStale: boolean): MaybePromise<Answer<Value> | undefined> {
    const db = this.state.backend.localDatabase;
    if (db === undefined) return andThen(this.find(storeKey), (found) => this.answer(key, found, takesStale));
    const { changes } = db.engine.stats;
    const found = readLocal(db, storeKey);
    const answer = this.answer(key, found, takesStale);
    if (this.hot === undefined || typeof key === "object" || answer instanceof Promise || !answer?.isFresh)
      return answer;
    const { entry, deadlineMs } = found as Found & { entry: StoredEntry };
    const { value } = answer;
    deepFreeze(value);
    // A listener or a codec may have written meanwhile.
    if (changes !== db.engine.stats.changes) return answer;
    this.hot.add({ key, value, codec: this.codec, db, untilMs: deadlineMs - entry.staleMs }, storeKey, entry.tokens);
    return answer;
  }

  find(storeKey: ByteString): MaybePromise<Found | undefined> {
    const { backend, entries } = this.state;
    const db = backend.localDatabase;
    return db === undefined ? runSteps(entries.readRemote(storeKey, this.expectsStale)) : readLocal(db, storeKey);
  }

  /** Whether none of the entry's tags has been invalidated. */
  isLive({ tokens }: StoredEntry): MaybePromise<boolean> {
    return tokens.length === 0 || this.state.tags.areLive(tokens);
  }

  private answer(
    key: EntryKey,
    found: Found | undefined,
    takesStale: boolean,
  ): MaybePromise<Answer<Value> | undefined> {
    if (found === undefined) return undefined;
    const { entry, isFresh } = found;
    if (entry instanceof Error) return void this.reporter.unseenError(key, entry);
    if (!isFresh && !takesStale) return undefined;
    const isLive = this.isLive(entry);
    if (isLive instanceof Promise) return isLive.then((is) => (is ? this.decode(key, entry, isFresh) : undefined));
    return isLive ? this.decode(key, entry, isFresh) : undefined;
  }

  private decode(key: EntryKey, entry: StoredEntry, isFresh: boolean): Answer<Value> | undefined {
    try {
      const value = decodeValue(entry, this.codec);
      return value === undefined ? undefined : { value, isFresh };
    } catch (cause) {
      return void this.reporter.unseenError(key, badEntry(cause));
    }
  }
}
