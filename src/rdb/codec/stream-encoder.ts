/** Writes the parts of a stream. The caller writes the count before each run of them. */
import type { ByteString } from "../../base/bytes.js";
import type { Int64 } from "../../base/int64.js";
import type { RdbEncoder } from "./encoder.js";
import { TypeId } from "./format.js";
import { ListpackBuilder } from "./packed/listpack.js";
import type { StreamConsumer, StreamEntry, StreamGroup, StreamId, StreamMeta } from "./records.js";
import { compareStreamIds, RAW_ID_BYTES } from "./stream-id.js";
import { EntryFlag } from "./stream-reader.js";
import { VERSION_FOR_CONSUMER_ACTIVITY, VERSION_FOR_STREAM_COUNTERS } from "./versions.js";

const listpack = new ListpackBuilder();

function hasNamesOf(base: readonly ByteString[], fields: readonly ByteString[]): boolean {
  return base.length === fields.length && fields.every((text, i) => i % 2 === 1 || text === base[i]);
}

export class StreamEncoder {
  constructor(private readonly encoder: RdbEncoder) {}

  get typeId(): number {
    const { version } = this.encoder;
    if (version >= VERSION_FOR_CONSUMER_ACTIVITY) return TypeId.stream3;
    return version >= VERSION_FOR_STREAM_COUNTERS ? TypeId.stream2 : TypeId.stream1;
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
      listpack.integer(BigInt.asIntN(64, id.ms - base.id.ms));
      listpack.integer(BigInt.asIntN(64, id.seq - base.id.seq));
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
    if (this.typeId === TypeId.stream3) this.encoder.int64(activeAtMs ?? seenAtMs);
  }

  rawId({ ms, seq }: StreamId): void {
    const { out } = this.encoder;
    const buffer = out.reserve(RAW_ID_BYTES);
    out.length = buffer.writeBigUInt64BE(seq, buffer.writeBigUInt64BE(ms, out.length));
  }

  /** A whole group. A consumer that only a pending entry names is added. */
  group(group: StreamGroup): void {
    const { encoder } = this;
    const consumers = new Map(group.consumers.map((head) => [head.name, { head, ids: [] as StreamId[] }]));
    this.groupHead(group.name, group.lastId, group.entriesRead);
    encoder.length(group.pending.length);
    for (const each of group.pending.toSorted((a, b) => compareStreamIds(a.id, b.id))) {
      this.pending(each.id, each.deliveredAtMs, each.deliveryCount);
      const name = each.consumer;
      if (!consumers.has(name)) consumers.set(name, { head: { name, seenAtMs: each.deliveredAtMs }, ids: [] });
      consumers.get(name)?.ids.push(each.id);
    }
    encoder.length(consumers.size);
    for (const { head, ids } of consumers.values()) {
      this.consumerHead(head);
      encoder.length(ids.length);
      for (const id of ids) this.rawId(id);
    }
  }

  private id({ ms, seq }: StreamId): void {
    this.encoder.exactLength(ms);
    this.encoder.exactLength(seq);
  }
}
