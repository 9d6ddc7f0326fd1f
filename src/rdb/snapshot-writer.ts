/** Writes the engine's contents, as they were at one moment, to an RDB file in slices while writes go on. */
import { toBuffer, toByteString } from "../base/bytes.js";
import { UsageError } from "../base/errors.js";
import { nextTurn } from "../base/slices.js";
import { EBBDB_VERSION, REDIS_VERSION } from "../base/version.js";
import { ignoreError } from "../disk/files.js";
import type { Engine } from "../engine/engine.js";
import type { RecordedUsage } from "../engine/eviction/memory-limit.js";
import { ValueType } from "../engine/keyspace/entry.js";
import type { StoredObject } from "../engine/keyspace/stored-object.js";
import type { TableWalk } from "../engine/keyspace/table-walk.js";
import type { HasTime } from "../engine/memory/memory.js";
import { Snapshot } from "../engine/snapshot.js";
import { uncorrectedSnapshotBytes } from "../engine/snapshot-size.js";
import { viewWalkedString } from "../engine/values/strings.js";
import type { ByteSink } from "./codec/byte-flow.js";
import { Crc64 } from "./codec/crc64.js";
import { RdbEncoder } from "./codec/encoder.js";
import { Opcode, TypeId, type WritableVersion } from "./codec/format.js";
import { describeModuleAux } from "./codec/module-data.js";
import { isAtLeast, OLDEST_WRITTEN_VERSION, VERSION_FOR_FUNCTIONS } from "./codec/versions.js";
import { LowestVersionSearch } from "./lowest-version.js";
import { runSlice, type SliceOptions } from "./slice-options.js";
import { type Pausable, ValueWriter } from "./value-writer.js";

export interface SnapshotOptions {
  /** Aux fields beside the usual ones, or in their place. */
  readonly aux?: Readonly<Record<string, string>>;
  /** Whether to use LZF on strings where it pays. The default is true. */
  readonly compress?: boolean;
  /** Is told the lowest version that holds the contents, and gives the one to write. It may throw. Default: that one. */
  readonly chooseVersion?: (lowest: WritableVersion) => WritableVersion;
}

export interface WrittenSnapshot {
  readonly version: WritableVersion;
  readonly sizeBytes: number;
  readonly keyCount: number;
}

export const MASTER_ID_FIELD = "ebbdb-master-id";

/** Output is handed on once there is this much. */
const CHUNK_BYTES = 512 * 1024;

/** It fixes the state as it is made. Until it is written or closed, the engine keeps the old form of all that changes. */
export class RdbSnapshot {
  readonly keyCount: number;
  private readonly snapshot: Snapshot;
  private readonly search: LowestVersionSearch;
  private readonly aux: Readonly<Record<string, string>>;
  private readonly recordedUsage: keyof RecordedUsage | undefined;
  private readonly uncorrectedBytes: number;
  private readonly crc = new Crc64();
  private version: WritableVersion = OLDEST_WRITTEN_VERSION;
  private state: "new" | "writing" | "closed" = "new";

  constructor(
    private readonly engine: Engine,
    private readonly options: SnapshotOptions = {},
  ) {
    this.aux = {
      "redis-ver": REDIS_VERSION,
      "redis-bits": "64",
      ctime: String(Math.floor(engine.readClock() / 1000)),
      "used-mem": String(engine.memory.usedBytes),
      "ebbdb-ver": EBBDB_VERSION,
      ...(engine.masterReplicationId === undefined ? {} : { [MASTER_ID_FIELD]: engine.masterReplicationId }),
      ...options.aux,
    };
    this.keyCount = engine.keyCount;
    this.uncorrectedBytes = uncorrectedSnapshotBytes(engine);
    this.recordedUsage = engine.limit.recordedUsage;
    this.snapshot = new Snapshot(engine);
    this.search = new LowestVersionSearch(engine);
  }

  /** While this holds, slices follow each other with no turn between, and a sink should wait as little as it can. */
  get isBehind(): boolean {
    return this.snapshot.isBehind;
  }

  /** Closes the snapshot, however it ends. */
  async writeTo(sink: ByteSink, options?: SliceOptions): Promise<WrittenSnapshot> {
    let sizeBytes = 0;
    // The sink takes one chunk, on another core if it can, while the next is being made.
    let taking: Promise<void> | undefined;
    try {
      for await (const chunk of this.chunks(options)) {
        await taking;
        sizeBytes += chunk.length;
        taking = Promise.resolve(sink(chunk));
        taking.catch(ignoreError); // It is awaited later, and must not count as unhandled before.
      }
      await taking;
    } finally {
      await taking?.catch(ignoreError);
    }
    return { version: this.version, sizeBytes, keyCount: this.keyCount };
  }

  /** Like `writeTo`, and holds the event loop meanwhile. */
  writeNow(sink: (chunk: Buffer) => void): void {
    for (const chunk of this.slices({ slice: (work) => work(() => true) })) if (chunk !== undefined) sink(chunk);
  }

  /** Each chunk holds until the one after the next is asked for. Closes the snapshot, however the loop ends. */
  async *chunks(options: SliceOptions = {}): AsyncGenerator<Buffer, void, void> {
    for (const chunk of this.slices(options)) {
      if (chunk !== undefined) yield chunk;
      else if (!this.isBehind) await nextTurn();
    }
  }

  close(): void {
    this.state = "closed";
    this.snapshot.close();
    this.search.close();
  }

  /** Yields chunks, and undefined at the end of each slice. */
  private *slices(options: SliceOptions): Generator<Buffer | undefined, void, void> {
    if (this.state !== "new") throw new UsageError("A snapshot is written once, before it is closed.");
    this.state = "writing";
    try {
      while (!this.slice(options, (hasTime) => this.search.advance(hasTime))) yield undefined;
      this.version = this.options.chooseVersion?.(this.search.version) ?? this.search.version;
      const encoder = new RdbEncoder(this.version, this.options.compress, CHUNK_BYTES + CHUNK_BYTES / 2);
      const { out } = encoder;
      const file = this.writeFile(encoder);
      let sizeBytes = 0;
      while (!this.slice(options, (hasTime) => this.fill(file, encoder, hasTime))) {
        if (out.length >= CHUNK_BYTES) {
          sizeBytes += out.length;
          yield out.handOver();
        }
        yield undefined;
      }
      this.close();
      out.length = out.reserve(8).writeBigUInt64LE(this.crc.value, out.length);
      this.engine.lastSnapshot = { sizeBytes: sizeBytes + out.length, uncorrectedBytes: this.uncorrectedBytes };
      yield out.view();
    } finally {
      this.close();
    }
  }

  private slice(options: SliceOptions, work: (hasTime: HasTime) => boolean): boolean {
    return runSlice(options, (hasTime) => {
      if (this.state === "closed") throw new UsageError("The snapshot was closed while it was being written.");
      return work(hasTime);
    });
  }

  /** Returns true once the file is complete but for its checksum. */
  private fill(file: Pausable, { out }: RdbEncoder, hasTime: HasTime): boolean {
    for (;;) {
      const start = out.length;
      const { done } = file.next();
      this.crc.update(out.buffer, start, out.length);
      if (done || out.length >= CHUNK_BYTES || !hasTime()) return done === true;
    }
  }

  private *writeFile(encoder: RdbEncoder): Pausable {
    const { databases, functions, moduleAuxRecords } = this.snapshot;
    const writeModuleAux = (isAfterKeys: boolean): void => {
      const records = moduleAuxRecords.filter((record) => describeModuleAux(record).isAfterKeys === isAfterKeys);
      for (const record of records) encoder.out.bytes(record);
    };
    encoder.magic();
    for (const [name, value] of Object.entries(this.aux)) encoder.aux(toByteString(name), toByteString(value));
    writeModuleAux(false);
    if (isAtLeast(encoder.version, VERSION_FOR_FUNCTIONS)) {
      for (const code of functions.values()) encoder.functionLibrary(code);
    }
    for (const { index, walk } of databases) {
      encoder.selectDb(index);
      encoder.resizeDb(walk.keyCount, walk.volatileCount);
      yield* this.writeKeys(encoder, walk);
    }
    writeModuleAux(true);
    encoder.out.byte(Opcode.end);
  }

  private *writeKeys(encoder: RdbEncoder, walk: TableWalk): Pausable {
    const values = new ValueWriter(encoder);
    for (;;) {
      const stop = this.writeSmallValues(encoder, walk, values);
      if (stop === "end") return;
      if (stop === "other") {
        const { type, object } = walk;
        const shouldPause = values.shouldPauseAfter(walk.valueStart - walk.keyStart);
        this.writeKeyHead(encoder, walk, values.typeIdOf(type, object));
        if (type === ValueType.string) yield* values.string(viewWalkedString(this.engine, walk));
        else yield* values.object(object as StoredObject);
        if (!shouldPause) continue;
      }
      yield;
    }
  }

  /** The usual case, kept out of the generator because V8 optimises a plain loop sooner and better. */
  private writeSmallValues(encoder: RdbEncoder, walk: TableWalk, values: ValueWriter): "end" | "other" | "pause" {
    while (walk.advance()) {
      const { tag, type } = walk;
      if (tag !== type) return "other";
      if (type === ValueType.string) {
        this.writeKeyHead(encoder, walk, TypeId.string);
        encoder.string(walk.bytes, walk.valueStart, walk.valueEnd);
      } else {
        this.writeKeyHead(encoder, walk, values.typeIdOf(type, undefined));
        values.smallCollection(type, walk.bytes, walk.valueStart, walk.valueEnd);
      }
      if (values.shouldPauseAfter(walk.valueEnd - walk.keyStart)) return "pause";
    }
    return "end";
  }

  private writeKeyHead(encoder: RdbEncoder, walk: TableWalk, typeId: number): void {
    const { recordedUsage } = this;
    if (recordedUsage === undefined) encoder.keyPrefix(walk.deadlineMs);
    else {
      // The policy may have changed under the snapshot, to one that does not keep the figure.
      const records = this.engine.usage.recordsOf(walk.page);
      if (recordedUsage === "frequency") encoder.keyPrefix(walk.deadlineMs, undefined, records.frequencyOf(walk.usage));
      else encoder.keyPrefix(walk.deadlineMs, Math.floor(records.idleSecondsOf(walk.usage) ?? 0));
    }
    const { metadata } = walk;
    if (metadata !== undefined) encoder.keyMetadata(toBuffer(metadata));
    encoder.out.byte(typeId);
    encoder.string(walk.bytes, walk.keyStart, walk.valueStart);
  }
}
