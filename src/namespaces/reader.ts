/** From a key to its value: through a decoded copy, the engine's memory, or the backend's commands. */
import { type ByteString, isBytes, toBuffer, toByteString, toName } from "../base/bytes.js";
import { UsageError } from "../base/errors.js";
import { andThen, type MaybePromise } from "../base/maybe-promise.js";
import type { Database } from "../engine/database.js";
import { recordKeyOf } from "../engine/tags/records.js";
import { checkKey, kindOf, toArgument } from "../store/calls/arguments.js";
import type { CopyName, Shelf } from "../store/calls/copies.js";
import { type Found, isFresh } from "./entries.js";
import { noteUse, readLocal } from "./entry-commands.js";
import { entryPrefixOf } from "./layout.js";
import type { EntryKey, NamespaceOptions } from "./options.js";
import type { Reporter } from "./reporter.js";
import type { SharedState } from "./shared-state.js";
import { badEntry, type Codec, decodeValue, type Encoded, Encoding, type StoredEntry } from "./stored-form.js";
import { copyOf, type Template, templateOf } from "./templates.js";

export interface Answer<Value> {
  readonly value: Value;
  readonly isFresh: boolean;
}

/** A read that may leave a copy. */
export interface Reading {
  readonly atMs: number;
  /** From `Copies.beginRead`. Undefined for a read of this process's own engine. */
  readonly ticket: number | undefined;
}

interface Kept {
  /** Undefined for what a codec wrote. Only its `decode` can make another such value, so a guest keeps the bytes. */
  readonly template: Template | undefined;
  readonly encoded: Encoded | undefined;
  /** When the engine last heard of a use: its count of changes, and its time. */
  usedAtChanges: number;
  usedAtMs: number;
}

/** Only a write evicts, so between writes the policy need not hear of a key more often than this. */
const USE_REPORT_MS = 1000;
/** Where more is read than the copies hold, most copies would leave unread. So only one read in so many leaves one. */
const READS_PER_COPY_WHEN_FULL = 16;
const FULL_SHARE = 0.95;

const nameOf = (key: EntryKey): CopyName => (isBytes(key) ? toName(toByteString(key)) : key);

/** V8 copies a piece of a string that is shorter than this. A longer one keeps the whole alive, such as a request's body. */
const MIN_SLICE_CHARS = 13;

const ownNameOf = (key: EntryKey): CopyName =>
  typeof key === "string" && key.length >= MIN_SLICE_CHARS ? nameOf(toBuffer(toByteString(key))) : nameOf(key);

export class Reader<Value> {
  readonly codec: Codec<Value> | undefined;
  readonly prefix: ByteString;
  readonly expectsStale: boolean;
  private readonly shelf: Shelf<Kept> | undefined;

  constructor(
    private readonly state: SharedState,
    private readonly reporter: Reporter,
    name: string,
    { codec, staleMs = 0, hotEntries }: NamespaceOptions<Value>,
  ) {
    const { copies } = state.backend;
    this.codec = codec;
    this.prefix = entryPrefixOf(name);
    this.expectsStale = staleMs > 0;
    this.shelf = hotEntries === 0 || copies?.maxBytes === 0 ? undefined : copies?.shelf(this.prefix);
    if (this.shelf !== undefined && hotEntries !== undefined) this.shelf.maxCount = hotEntries;
  }

  storeKeyOf(key: EntryKey): ByteString {
    if (typeof key === "number" && !Number.isFinite(key)) throw new UsageError(`${key} cannot be a key.`);
    if (typeof key !== "string" && typeof key !== "number" && typeof key !== "bigint" && !isBytes(key)) {
      throw new UsageError(`Expected a string, a number or a Buffer as the key, and got ${kindOf(key)}.`);
    }
    checkKey(key);
    return this.prefix + toArgument(key);
  }

  /** What is kept of the key, if it can be trusted now. */
  trustedCopyOf(key: EntryKey): Kept | undefined {
    const { shelf, state } = this;
    const copy = shelf?.byName.get(typeof key === "object" ? nameOf(key) : key);
    if (shelf === undefined || copy === undefined) return undefined;
    const db = state.backend.localDatabase;
    if (!state.catchUp(db, copy.keys[0]) || !shelf.use(copy)) return undefined;
    if (db !== undefined) this.countHit(db, copy.value, copy.keys);
    return copy.value;
  }

  /** A fresh copy of the kept value. */
  copiedValue(key: EntryKey): Value | undefined {
    const kept = this.trustedCopyOf(key);
    if (kept === undefined) return undefined;
    if (this.codec === undefined) return kept.template && (copyOf(kept.template) as Value);
    try {
      return kept.encoded && decodeValue(kept.encoded, this.codec);
    } catch {
      return undefined; // The read that follows reports it.
    }
  }

  /** Undefined for a miss, and for a stale entry unless `takesStale`. */
  read(key: EntryKey, storeKey: ByteString, takesStale: boolean): MaybePromise<Answer<Value> | undefined> {
    const db = this.state.backend.localDatabase;
    if (db !== undefined) return this.readHere(db, key, storeKey, takesStale);
    return andThen(this.readMany([key], [storeKey], takesStale), ([answer]) => answer);
  }

  readMany(
    keys: readonly EntryKey[],
    storeKeys: readonly ByteString[],
    takesStale: boolean,
  ): MaybePromise<(Answer<Value> | undefined)[]> {
    const { state } = this;
    const db = state.backend.localDatabase;
    if (db !== undefined) return keys.map((key, i) => this.readHere(db, key, storeKeys[i], takesStale));
    return state.reading(
      () => state.order.onKeys(storeKeys, () => state.entries.read(storeKeys, this.expectsStale)),
      (all, reading) => all.map((found, i) => this.answer(keys[i], storeKeys[i], found, takesStale, reading)),
    );
  }

  answer(
    key: EntryKey,
    storeKey: ByteString,
    found: Found | undefined,
    takesStale: boolean,
    reading: Reading | undefined,
  ): Answer<Value> | undefined {
    if (found === undefined) return undefined;
    const { entry, freshForMs } = found;
    if (entry instanceof Error) return void this.reporter.unseenError(key, entry);
    if (freshForMs < 0 && !takesStale) return undefined;
    try {
      const isKept = reading !== undefined && isFresh(found) && this.isWorthKeeping(entry, reading);
      const value = isKept ? this.keep(key, storeKey, entry, freshForMs, reading) : decodeValue(entry, this.codec);
      return value === undefined ? undefined : { value, isFresh: freshForMs >= 0 };
    } catch (cause) {
      return void this.reporter.unseenError(key, badEntry(cause));
    }
  }

  private readHere(db: Database, key: EntryKey, storeKey: ByteString, takesStale: boolean): Answer<Value> | undefined {
    this.state.catchUp(db, storeKey);
    db.engine.stats.commands++;
    const found = readLocal(db, storeKey);
    return this.answer(key, storeKey, found, takesStale, { atMs: db.engine.nowMs, ticket: undefined });
  }

  private isWorthKeeping({ bytes }: StoredEntry, { ticket }: Reading): boolean {
    const { copies } = this.state.backend;
    if (this.shelf === undefined || copies === undefined || !copies.mayHold(bytes.length)) return false;
    if (ticket !== undefined) return true;
    const isFull = copies.usedBytes + bytes.length >= copies.maxBytes * FULL_SHARE;
    return this.codec === undefined && (!isFull || Math.random() * READS_PER_COPY_WHEN_FULL < 1);
  }

  private keep(key: EntryKey, storeKey: ByteString, entry: StoredEntry, freshForMs: number, reading: Reading): Value {
    const value = decodeValue(entry, this.codec);
    const { template, bytes } =
      this.codec === undefined
        ? templateOf(value, entry.encoding === Encoding.asciiJson ? 1 : 2)
        : { template: undefined, bytes: entry.bytes.length };
    const kept = { template, encoded: template ? undefined : entry, usedAtChanges: -1, usedAtMs: 0 };
    const keys = [storeKey];
    for (const [tag] of entry.tokens) keys.push(recordKeyOf(tag));
    const name = ownNameOf(key);
    this.shelf?.add(name, { value: kept, bytes, untilMs: reading.atMs + freshForMs, keys }, reading.ticket);
    return value;
  }

  /** Otherwise eviction would take the hottest keys for the coldest. */
  private countHit(db: Database, kept: Kept, keys: readonly ByteString[]): void {
    const { engine } = db;
    const { stats } = engine;
    stats.commands++;
    stats.keyspaceHits++;
    if (kept.usedAtChanges === stats.changes && engine.nowMs - kept.usedAtMs < USE_REPORT_MS) return;
    kept.usedAtChanges = stats.changes;
    kept.usedAtMs = engine.readClock();
    noteUse(db, keys);
  }
}
