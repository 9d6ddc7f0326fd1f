/** Writes an engine value in RDB form, with pauses at which a slice may end. The snapshot writer and DUMP share it. */

import type { RawBuffer } from "../base/bytes.js";
import { narrowInt64 } from "../base/int64.js";
import { typeNameOf, ValueType } from "../engine/keyspace/entry.js";
import { canHaveFieldDeadlines, type StoredObject } from "../engine/keyspace/stored-object.js";
import { viewOf } from "../engine/memory/mapped-bytes.js";
import { HashObject } from "../engine/values/collections/hash-object.js";
import type { LargeCollection } from "../engine/values/collections/large-values.js";
import { SortKey } from "../engine/values/collections/run.js";
import { MAX_SMALL_BYTES } from "../engine/values/collections/small-records.js";
import type { ModuleValue } from "../engine/values/module.js";
import { indexOfElement, SparseArray } from "../engine/values/sparse-array.js";
import type { ConsumerGroup } from "../engine/values/stream/consumer-group.js";
import { decodeId } from "../engine/values/stream/id-list.js";
import type { Idempotence } from "../engine/values/stream/idempotence.js";
import { Stream } from "../engine/values/stream/stream.js";
import { MAX_COMPRESSED_BYTES, type RdbEncoder } from "./codec/encoder.js";
import { MAX_REDIS_FIELD_DEADLINE_MS, type WritableVersion } from "./codec/format.js";
import type { StreamIdempotence, StreamMeta } from "./codec/records.js";
import { StreamEncoder } from "./codec/stream-encoder.js";
import { PLAIN_TYPE_IDS } from "./codec/value-encoder.js";
import {
  hasOwnCounters,
  isAtLeast,
  OLDEST_WRITTEN_VERSION,
  VERSION_FOR_ARRAYS,
  VERSION_FOR_FAR_FIELD_DEADLINES,
  VERSION_FOR_FIELD_DEADLINES,
  VERSION_FOR_IDEMPOTENCE,
  VERSION_FOR_RELEASED_ENTRIES,
  VERSION_FOR_STREAM_COUNTERS,
} from "./codec/versions.js";
import { RunWriter } from "./runs/run-writer.js";

/** Work that yields wherever it could stop until a later turn. */
export type Pausable = Generator<void, void, void>;

/** Work is counted in bytes copied. This much takes about a tenth of a slice. */
const WORK_BETWEEN_PAUSES = 32 * 1024;
const WORK_PER_ITEM = 48;
/** For an item that takes a search or 128-bit arithmetic. */
const WORK_PER_LOOKUP = 512;

/**
 * Longer values are written a run at a time. They exceed any slot, so each has a mapping of its own, which
 * compaction never moves and which stays as it is while a snapshot holds the value.
 */
const MAX_RUN_BYTES = MAX_COMPRESSED_BYTES;

const metaOf = (stream: Stream): StreamMeta => ({
  length: stream.length,
  lastId: stream.lastId,
  firstId: stream.firstId,
  maxDeletedId: stream.maxDeletedId,
  entriesAdded: narrowInt64(stream.entriesAdded),
});

const recordOf = ({
  durationSeconds,
  maxSize,
  addedCount,
  duplicateCount,
  producers,
}: Idempotence): StreamIdempotence => ({
  durationSeconds,
  maxSize,
  addedCount,
  duplicateCount,
  producers: Array.from(producers, ([name, messages]) => ({ name, messages: [...messages] })),
});

const hasFieldDeadlines = (object: StoredObject | undefined): boolean =>
  object !== undefined && canHaveFieldDeadlines(object) && Number.isFinite(object.earliestFieldDeadlineMs);

/**
 * A consumer's time of last activity does not raise the version: no command of Redis 7.0 shows it, and that Redis
 * would refuse the whole file for it.
 */
export function lowestVersionOf(object: StoredObject | undefined): WritableVersion {
  if (object instanceof HashObject && hasFieldDeadlines(object)) {
    const isFar = object.latestFieldDeadlineMs > MAX_REDIS_FIELD_DEADLINE_MS;
    return isFar ? VERSION_FOR_FAR_FIELD_DEADLINES : VERSION_FOR_FIELD_DEADLINES;
  }
  if (object instanceof SparseArray) return VERSION_FOR_ARRAYS;
  if (!(object instanceof Stream)) return OLDEST_WRITTEN_VERSION;
  for (const group of object.groups.values()) if (group.releasedCount > 0) return VERSION_FOR_RELEASED_ENTRIES;
  if (object.idempotence?.isAsNew === false) return VERSION_FOR_IDEMPOTENCE;
  const groups = Array.from(object.groups.values(), (group) => ({
    lastId: group.lastId,
    entriesRead: narrowInt64(group.entriesRead),
  }));
  return hasOwnCounters(metaOf(object), groups) ? VERSION_FOR_STREAM_COUNTERS : OLDEST_WRITTEN_VERSION;
}

export class ValueWriter {
  private readonly streams: StreamEncoder;
  private readonly writesFieldDeadlines: boolean;
  private readonly runWriter: RunWriter;
  private work = 0;

  constructor(private readonly encoder: RdbEncoder) {
    this.runWriter = new RunWriter(encoder);
    this.streams = new StreamEncoder(encoder);
    this.writesFieldDeadlines = isAtLeast(encoder.version, VERSION_FOR_FIELD_DEADLINES);
  }

  /** Counts an item of `lengthBytes`, and says whether it is time to pause. */
  shouldPauseAfter(lengthBytes: number): boolean {
    this.work += lengthBytes + WORK_PER_ITEM;
    if (this.work < WORK_BETWEEN_PAUSES) return false;
    this.work = 0;
    return true;
  }

  typeIdOf(type: ValueType, object: StoredObject | undefined): number {
    const name = typeNameOf(type);
    if (name === "stream") return this.streams.typeId;
    return this.writesFieldDeadlines && hasFieldDeadlines(object)
      ? this.encoder.hashWithDeadlinesTypeId
      : PLAIN_TYPE_IDS[name];
  }

  /** A collection that lies in its entry, between `start` and `end`. */
  smallCollection(type: ValueType, bytes: RawBuffer, start: number, end: number): void {
    this.runWriter.write(type, type === ValueType.zset ? SortKey.score : SortKey.none, bytes, start, end, true);
  }

  /** Any object but a string. It must not change until the result is done. */
  object(object: StoredObject): Pausable {
    if (object.type === ValueType.stream) return this.stream(object as Stream);
    if (object.type === ValueType.array) return this.array(object as SparseArray);
    if (object.type === ValueType.module) return this.runs((object as ModuleValue).view());
    return this.largeCollection(object as LargeCollection);
  }

  *string(bytes: Uint8Array): Pausable {
    if (bytes.length <= MAX_RUN_BYTES) this.encoder.string(bytes);
    else {
      this.encoder.length(bytes.length);
      yield* this.runs(bytes);
    }
    this.work += Math.min(bytes.length, MAX_RUN_BYTES);
  }

  private *runs(bytes: Uint8Array): Pausable {
    for (let at = 0; at < bytes.length; at += MAX_RUN_BYTES) {
      if (at > 0) yield;
      this.encoder.out.bytes(bytes, at, Math.min(at + MAX_RUN_BYTES, bytes.length));
    }
  }

  /** A leaf at a time. Compaction may move a leaf during a pause, so each is sought anew. */
  private *largeCollection(collection: LargeCollection): Pausable {
    const { encoder } = this;
    const { records, type } = collection;
    const hash = this.writesFieldDeadlines && hasFieldDeadlines(collection) ? (collection as HashObject) : undefined;
    if (hash !== undefined) encoder.earliestFieldDeadline(hash.earliestFieldDeadlineMs);
    encoder.length(records.size);
    for (let rank = 0; rank < records.size; ) {
      const run = records.seek(rank);
      if (hash === undefined && run.index === 0 && run.lengthBytes <= MAX_SMALL_BYTES) {
        this.runWriter.write(type, run.sortKey, run.bytes, run.start, run.end, false);
        rank += run.count;
        if (this.shouldPauseAfter(run.lengthBytes + run.count * WORK_PER_ITEM)) yield;
        continue;
      }
      const { bytes, nameStart, nameEnd, valueEnd } = run;
      const score = run.keyAt(run.index);
      const deadlineMs = hash?.deadlineOf(bytes.latin1Slice(nameStart, nameEnd));
      if (hash !== undefined) encoder.beforeField(deadlineMs, hash.earliestFieldDeadlineMs);
      if (valueEnd - nameStart <= MAX_RUN_BYTES) {
        encoder.string(bytes, nameStart, nameEnd);
        if (type === ValueType.hash) encoder.string(bytes, nameEnd, valueEnd);
      } else {
        yield* this.string(viewOf(bytes, nameStart, nameEnd));
        if (type === ValueType.hash) yield* this.string(viewOf(bytes, nameEnd, valueEnd));
      }
      if (type === ValueType.zset) encoder.double(score);
      if (hash !== undefined) encoder.afterField(deadlineMs);
      rank++;
      if (this.shouldPauseAfter(valueEnd - nameStart + WORK_PER_LOOKUP)) yield;
    }
  }

  private *array(array: SparseArray): Pausable {
    const { encoder } = this;
    encoder.arrayHead(array.count, array.nextIndex === 0n ? undefined : array.nextIndex - 1n);
    for (let rank = 0; rank < array.count; rank++) {
      const run = array.elementAt(rank);
      const { bytes, nameEnd, valueEnd } = run;
      encoder.beforeArrayElement(indexOfElement(run));
      if (valueEnd - nameEnd <= MAX_RUN_BYTES) encoder.string(bytes, nameEnd, valueEnd);
      else yield* this.string(viewOf(bytes, nameEnd, valueEnd));
      if (this.shouldPauseAfter(valueEnd - nameEnd + WORK_PER_ITEM)) yield;
    }
  }

  private *stream(stream: Stream): Pausable {
    const { encoder, streams } = this;
    encoder.length(stream.nodeCount);
    for (let node = 0; node < stream.nodeCount; node++) {
      streams.node(stream.readNode(node));
      yield;
    }
    streams.meta(metaOf(stream));
    encoder.length(stream.groups.size);
    for (const group of stream.sortedGroups()) yield* this.group(group);
    streams.idempotence(stream.idempotence && recordOf(stream.idempotence));
  }

  private *group(group: ConsumerGroup): Pausable {
    const { encoder, streams } = this;
    streams.groupHead(group.name, group.lastId, group.entriesRead);
    encoder.length(group.pending.size);
    for (const { id, deliveryTimeMs, deliveryCount } of group.pendingFrom(0n)) {
      streams.pending(id, deliveryTimeMs, deliveryCount);
      if (this.shouldPauseAfter(WORK_PER_LOOKUP)) yield;
    }
    encoder.length(group.consumers.size);
    for (const { name, seenTimeMs, activeTimeMs, pendingIds } of group.sortedConsumers()) {
      streams.consumerHead({ name, seenAtMs: seenTimeMs, activeAtMs: activeTimeMs });
      encoder.length(pendingIds.size);
      for (let node = 0; node < pendingIds.nodeCount; node++) {
        for (const id of pendingIds.readNode(node, decodeId)) streams.rawId(id);
        yield;
      }
      if (this.shouldPauseAfter(name.length)) yield;
    }
    if (!streams.holdsReleased) return;
    encoder.length(group.releasedCount);
    for (const { id } of group.released()) {
      streams.rawId(id);
      if (this.shouldPauseAfter(WORK_PER_LOOKUP)) yield;
    }
  }
}
