/** Writes the parts of a stream. The caller writes the count before each run of them. */
import type { ByteString } from "../../base/bytes.js";
import type { Int64 } from "../../base/int64.js";
import { compareStreamIds, msOf, type StreamId, sequenceOf } from "../../base/stream-id.js";
import type { RdbEncoder } from "./encoder.js";
import { RAW_ID_BYTES, TypeId, type WritableVersion } from "./format.js";
import { ListpackBuilder } from "./packed/listpack.js";
import type { StreamConsumer, StreamEntry, StreamGroup, StreamMeta } from "./records.js";
import { ASSUMED_IDEMPOTENCE } from "./stream-history.js";
import { EntryFlag } from "./stream-reader.js";

/** Later layouts have higher ids, and only add to the earlier ones. */
const TYPE_IDS: Record<WritableVersion, number> = {
  9: TypeId.stream1,
  10: TypeId.stream2,
  11: TypeId.stream3,
  12: TypeId.stream3,
  80: TypeId.stream3,
  13: TypeId.stream4,
  14: TypeId.stream5,
};

const listpack = new ListpackBuilder();

function hasNamesOf(base: readonly ByteString[], fields: readonly ByteString[]): boolean {
  return base.length === fields.length && fields.every((text, i) => i % 2 === 1 || text === base[i]);
}

export class StreamEncoder {
  constructor(private readonly encoder: RdbEncoder) {}

  get typeId(): number {
    return TYPE_IDS[this.encoder.version];
  }

  /** If so, each group ends with a count and the raw ids of its released entries, which are also among its pending. */
  get holdsReleased(): boolean {
    return this.typeId >= TypeId.stream5;
  }

  /** One entry or more. */
  node(entries: readonly StreamEntry[]): void {
    const [base] = entries;
    listpack.begin();
    for (const count of [entries.length, 0, base.fields.length / 2]) listpack.integer(count);
    for (let i = 0; i < base.fields.length; i += 2) listpack.text(base.fields[i]);
    listpack.integer(0);
    for (const { id, fields } of entries) {
      const hasBaseNames = hasNamesOf(base.fields, fields);
      listpack.integer(hasBaseNames ? EntryFlag.sameFields : 0);
      listpack.integer(BigInt.asIntN(64, msOf(id) - msOf(base.id)));
      listpack.integer(BigInt.asIntN(64, sequenceOf(id) - sequenceOf(base.id)));
      if (!hasBaseNames) listpack.integer(fields.length / 2);
      for (let i = 0; i < fields.length; i++) if (i % 2 === 1 || !hasBaseNames) listpack.text(fields[i]);
      listpack.integer(hasBaseNames ? fields.length / 2 + 3 : fields.length + 4);
    }
    this.encoder.length(RAW_ID_BYTES);
    this.rawId(base.id);
    this.encoder.string(listpack.finish());
  }

  meta({ length, lastId, firstId, maxDeletedId, entriesAdded }: StreamMeta): void {
    this.encoder.length(length);
    this.id(lastId);
    if (this.typeId === TypeId.stream1) return;
    this.id(firstId);
    this.id(maxDeletedId);
    this.encoder.exactLength(entriesAdded);
  }

  groupHead(name: ByteString, lastId: StreamId, entriesRead: Int64): void {
    this.encoder.byteString(name);
    this.id(lastId);
    if (this.typeId !== TypeId.stream1) this.encoder.exactLength(entriesRead);
  }

  pending(id: StreamId, deliveredAtMs: Int64, deliveryCount: Int64): void {
    this.rawId(id);
    this.encoder.int64(deliveredAtMs);
    this.encoder.exactLength(deliveryCount);
  }

  /** The raw ids that the consumer holds follow. */
  consumerHead({ name, seenAtMs, activeAtMs }: StreamConsumer): void {
    this.encoder.byteString(name);
    this.encoder.int64(seenAtMs);
    if (this.typeId >= TypeId.stream3) this.encoder.int64(activeAtMs ?? seenAtMs);
  }

  rawId(id: StreamId): void {
    const { out } = this.encoder;
    const buffer = out.reserve(RAW_ID_BYTES);
    out.length = buffer.writeBigUInt64BE(sequenceOf(id), buffer.writeBigUInt64BE(msOf(id), out.length));
  }

  /** A whole group. A consumer that only a pending entry names is added. */
  group(group: StreamGroup): void {
    const { encoder } = this;
    const consumers = new Map(group.consumers.map((head) => [head.name, { head, ids: [] as StreamId[] }]));
    const released = (this.holdsReleased && group.released) || [];
    const byId = [...group.pending, ...released].sort((a, b) => compareStreamIds(a.id, b.id));
    this.groupHead(group.name, group.lastId, group.entriesRead);
    encoder.length(byId.length);
    for (const each of byId) this.pending(each.id, each.deliveredAtMs, each.deliveryCount);
    for (const { id, consumer: name, deliveredAtMs } of group.pending) {
      if (!consumers.has(name)) consumers.set(name, { head: { name, seenAtMs: deliveredAtMs }, ids: [] });
      consumers.get(name)?.ids.push(id);
    }
    encoder.length(consumers.size);
    for (const { head, ids } of consumers.values()) {
      this.consumerHead(head);
      this.rawIds(ids.sort(compareStreamIds));
    }
    if (this.holdsReleased) this.rawIds(released.map(({ id }) => id));
  }

  /** Ends every stream, after its groups. */
  idempotence(idempotence = ASSUMED_IDEMPOTENCE): void {
    if (this.typeId < TypeId.stream4) return;
    const { encoder } = this;
    encoder.length(idempotence.durationSeconds);
    encoder.length(idempotence.maxSize);
    encoder.length(idempotence.producers.length);
    for (const { name, messages } of idempotence.producers) {
      encoder.byteString(name);
      encoder.length(messages.length);
      for (const [messageId, entryId] of messages) {
        encoder.byteString(messageId);
        this.id(entryId);
      }
    }
    encoder.exactLength(idempotence.addedCount);
    encoder.exactLength(idempotence.duplicateCount);
  }

  private rawIds(ids: readonly StreamId[]): void {
    this.encoder.length(ids.length);
    for (const id of ids) this.rawId(id);
  }

  private id(id: StreamId): void {
    this.encoder.exactLength(msOf(id));
    this.encoder.exactLength(sequenceOf(id));
  }
}
