/**
 * Loads an RDB file into an engine.
 *
 * Keys go into fresh tables, which take the place of the engine's own only on `commit`. So a file that fails its
 * checksum changes nothing, and a replica serves its old data until a full sync is whole. No effects are logged.
 * The exception is a cache that is opening under a limit, and has nothing to keep.
 */
import { type ByteString, quoteBytes, toByteString } from "../base/bytes.js";
import { CommandError, CorruptFileError } from "../base/errors.js";
import { monotonicMs, nextTurn, SLICE_MS } from "../base/slices.js";
import { libraryNameOf } from "../commands/scripts/header.js";
import type { Engine } from "../engine/engine.js";
import { isExpired } from "../engine/keyspace/entry.js";
import { MAX_KEY_BYTES } from "../engine/keyspace/key-probe.js";
import type { Table } from "../engine/keyspace/table.js";
import { ensureHeadroom } from "../engine/memory/headroom.js";
import { uncorrectedSnapshotBytes } from "../engine/snapshot-size.js";
import { type ByteSource, borrowChunks } from "./codec/byte-flow.js";
import { Fault, fail } from "./codec/fault.js";
import type { RdbFormat } from "./codec/format.js";
import { type ParseOptions, parseRdb, RdbParser } from "./codec/parser.js";
import type { RdbEnd } from "./codec/records.js";
import type { RdbVisitor, VisitedKey } from "./codec/visitor.js";
import { RunBuilder } from "./runs/run-builder.js";
import { MASTER_ID_FIELD } from "./snapshot-writer.js";
import { ValueBuilder } from "./value-builder.js";

export interface LoadOptions extends Pick<ParseOptions, "file" | "sizeBytes"> {
  /** Leaves out keys and hash fields that are expired as the load begins. For a master, and never for an AOF's base. */
  readonly skipExpired?: boolean;
}

export interface LoadedRdb extends RdbEnd {
  readonly format: RdbFormat;
  readonly aux: ReadonlyMap<ByteString, ByteString>;
  /** Of the keys that were loaded. */
  readonly keyCount: number;
  readonly expiredKeyCount: number;
  readonly expiredFieldCount: number;
}

/** About what loads in a slice. */
const SLICE_INPUT_BYTES = 64 * 1024;
/** About what a key takes of the index, so that a false count costs no more memory than the file has bytes. */
const MIN_BYTES_PER_KEY = 16;
const UNKNOWN_FILE_BYTES = 32 * 1024 * 1024;
/** Sizing the index for more would hold the event loop too long. */
const MAX_EXPECTED_KEYS = 2 ** 24;

class ContentsBuilder extends ValueBuilder {
  /** By the number of their database. */
  readonly tables = new Map<number, Table>();
  readonly functions = new Map<ByteString, ByteString>();
  readonly moduleAuxRecords: Uint8Array[] = [];
  readonly auxFields = new Map<ByteString, ByteString>();
  format!: RdbFormat;
  keyCount = 0;
  expiredKeyCount = 0;
  /** How many more keys the indexes may be sized for ahead of their coming. */
  private plausibleKeysLeft: number;
  private batchDb = -1;
  private batchTable: Table | undefined = undefined;
  /** Where each key of the batch starts in the file. */
  private batchOffsets: number[] = [];
  private readonly file: string;
  /** Eviction sees only the engine's own tables, so a load that may shed goes straight into them. */
  readonly isInPlace: boolean;

  constructor(engine: Engine, { file, sizeBytes = UNKNOWN_FILE_BYTES, skipExpired }: LoadOptions) {
    super(engine, new RunBuilder(), skipExpired ? engine.now() : undefined);
    this.file = file;
    this.isInPlace = engine.shedder !== undefined;
    const roomBytes = this.isInPlace ? engine.memory.limitBytes : sizeBytes;
    this.plausibleKeysLeft = sizeBytes > roomBytes ? 0 : Math.min(sizeBytes / MIN_BYTES_PER_KEY, MAX_EXPECTED_KEYS);
  }

  header(format: RdbFormat): void {
    this.format = format;
  }

  aux(name: ByteString, value: ByteString): void {
    this.auxFields.set(name, value);
  }

  moduleAux(record: Uint8Array): void {
    this.moduleAuxRecords.push(record);
  }

  functionLibrary(code: ByteString): void {
    const name = checkedLibraryName(code);
    if (this.functions.has(name)) fail(`the function library ${quoteBytes(name, 64)} appears twice`);
    this.functions.set(name, code);
  }

  /** A file may lie about its keys, but it cannot hold more than its size allows. */
  announcedKeys(db: number, keyCount: number): void {
    const expectedKeys = Math.min(keyCount, this.plausibleKeysLeft);
    this.plausibleKeysLeft -= expectedKeys;
    if (expectedKeys > 0 && this.engine.hasDatabase(db)) this.tableOf(db).index.expect(expectedKeys);
  }

  beginKey({ name, db, type, expiresAtMs }: VisitedKey): void {
    const { engine } = this;
    if (db !== this.batchDb && !engine.hasDatabase(db)) {
      const problem = `a key lies beyond ebbdb's ${engine.databaseCount} databases, in database ${db}`;
      throw new Fault(problem, engine.adviceOnDatabases(db));
    }
    if (name.length > MAX_KEY_BYTES) {
      throw new Fault(`a key is longer than ${MAX_KEY_BYTES} bytes`, "Rename or delete it in Redis, and save again.");
    }
    if (expiresAtMs !== undefined && isExpired(Number(expiresAtMs), this.skipExpiredAtMs)) this.expiredKeyCount++;
    else this.begin(type);
  }

  endKey(key: VisitedKey): void {
    if (this.isEmpty) {
      this.discard();
      return;
    }
    this.finish();
    const { engine } = this;
    const { name, expiresAtMs } = key;
    const table = this.batchIn(key.db);
    engine.probe.loadBytes(name.bytes, name.start, name.end);
    const entry = this.store(table);
    this.batchOffsets.push(key.offsetBytes);
    if (expiresAtMs !== undefined) table.setDeadline(entry, expiresAtMs);
    if (key.idleSeconds !== undefined || key.frequency !== undefined) engine.limit.restoreUsage(table, entry, key);
    if (key.metadata !== undefined) table.setMetadata(entry, toByteString(key.metadata));
    this.keyCount++;
  }

  /** Indexes the keys since the last call. It must come before the unit ends, since entries may then move. */
  endBatch(): void {
    const { batchTable, batchDb, batchOffsets } = this;
    this.batchTable = undefined;
    this.batchDb = -1;
    this.batchOffsets = [];
    batchTable?.endBatch((older, place) => {
      const problem = `a key appears twice (key ${quoteBytes(batchTable.keyOf(older), 100)} in db ${batchDb})`;
      throw new CorruptFileError(problem, this.file, batchOffsets[place], "Run `ebbdb repair` on the file.");
    });
  }

  private batchIn(db: number): Table {
    if (db === this.batchDb) return this.batchTable as Table;
    this.endBatch();
    const table = this.tableOf(db);
    table.beginBatch();
    this.batchDb = db;
    this.batchTable = table;
    return table;
  }

  private tableOf(db: number): Table {
    if (this.isInPlace) return this.engine.database(db).table;
    const table = this.tables.get(db) ?? this.engine.newTable();
    this.tables.set(db, table);
    return table;
  }
}

function checkedLibraryName(code: ByteString): ByteString {
  try {
    return libraryNameOf(code);
  } catch (error) {
    if (!(error instanceof CommandError)) throw error;
    return fail(`a function library has a bad first line, ${quoteBytes(code.split("\n", 1)[0], 64)}`);
  }
}

/** `push` until `isDone` or the end of the bytes, `finish`, and then `commit`. After any error, `discard`. */
export class RdbLoader {
  private readonly contents: ContentsBuilder;
  private readonly parser: RdbParser;

  constructor(
    private readonly engine: Engine,
    options: LoadOptions,
  ) {
    this.contents = new ContentsBuilder(engine, options);
    this.parser = new RdbParser(this.contents, { file: options.file, sizeBytes: options.sizeBytes });
  }

  get isDone(): boolean {
    return this.parser.isDone;
  }

  push(chunk: Uint8Array): void {
    this.read(() => this.parser.push(chunk));
  }

  finish(): LoadedRdb {
    const end = this.read(() => this.parser.finish());
    const { format, auxFields, keyCount, expiredKeyCount, expiredFieldCount } = this.contents;
    return { ...end, format, aux: auxFields, keyCount, expiredKeyCount, expiredFieldCount };
  }

  /** Replaces all the engine's keys, functions and module metadata with those of the file. */
  commit(): void {
    const { engine, contents } = this;
    engine.inUnit("log", () => {
      if (!contents.isInPlace) engine.clear();
      for (const [index, table] of contents.tables) engine.database(index).exchangeTable(table).retire();
      contents.tables.clear();
      for (const { table } of engine.databases) table.index.shrinkToFit();
      for (const [name, code] of contents.functions) engine.functions.set(name, code);
      engine.setModuleAuxRecords(contents.moduleAuxRecords);
      engine.masterReplicationId = contents.auxFields.get(MASTER_ID_FIELD);
      const isWhole =
        contents.expiredKeyCount + contents.expiredFieldCount === 0 && engine.keyCount === contents.keyCount;
      const measure = { sizeBytes: this.parser.offsetBytes, uncorrectedBytes: uncorrectedSnapshotBytes(engine) };
      engine.lastSnapshot = isWhole ? measure : undefined;
    });
  }

  /** Frees what was loaded. Does nothing after `commit`. */
  discard(): void {
    this.engine.inUnit("log", () => {
      this.contents.discard();
      for (const table of this.contents.tables.values()) table.retire();
      this.contents.tables.clear();
    });
  }

  private read<Result>(work: () => Result): Result {
    return this.engine.inUnit("log", () => {
      try {
        ensureHeadroom(0);
        return work();
      } finally {
        this.contents.endBatch();
      }
    });
  }
}

/** Feeds a loader or a parser until it is done or the bytes end, and lets the event loop turn meanwhile. */
export async function pushInSlices(source: ByteSource, reader: Pick<RdbLoader, "push" | "isDone">): Promise<void> {
  let sliceStartMs = monotonicMs();
  for await (const chunk of borrowChunks(source)) {
    for (let at = 0; at < chunk.length; at += SLICE_INPUT_BYTES) {
      reader.push(chunk.subarray(at, at + SLICE_INPUT_BYTES));
      if (monotonicMs() - sliceStartMs < SLICE_MS) continue;
      await nextTurn();
      sliceStartMs = monotonicMs();
    }
    if (reader.isDone) return;
  }
}

/** Replaces the engine's contents with those of the RDB at the start of `source`, in slices. A failure changes nothing. */
export async function loadRdb(engine: Engine, source: ByteSource, options: LoadOptions): Promise<LoadedRdb> {
  const loader = new RdbLoader(engine, options);
  try {
    await pushInSlices(source, loader);
    const loaded = loader.finish();
    loader.commit();
    return loaded;
  } catch (error) {
    loader.discard();
    throw error;
  }
}

const FIRST_KEY: unique symbol = Symbol("first key");

/** The aux fields before the first key. It reads no further, so the checksum has not vouched for them. */
export async function readRdbAux(source: ByteSource, options: ParseOptions): Promise<Map<ByteString, ByteString>> {
  const fields = new Map<ByteString, ByteString>();
  const visitor: RdbVisitor = {
    aux: (name, value) => fields.set(name, value),
    beginKey() {
      throw FIRST_KEY;
    },
  };
  await parseRdb(source, visitor, options).catch((thrown: unknown) => {
    if (thrown !== FIRST_KEY) throw thrown;
  });
  return fields;
}
