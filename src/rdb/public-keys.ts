/** Keys as `ebbdb/rdb` gives them: bytes are Buffers, stream ids are text, and times are numbers. */
import { toBuffer } from "../base/bytes.js";
import { formatStreamId } from "../base/stream-id.js";
import { keyMetadataClassesOf, moduleNameOf } from "./codec/module-data.js";
import type { KeyRecord, StreamDelivery, StreamEntry, StreamGroup, StreamIdempotence } from "./codec/records.js";

/** One field of a hash. */
export interface RdbHashField {
  field: Buffer;
  value: Buffer;
  /** Unix milliseconds. Undefined for a field with no deadline of its own. */
  expiresAtMs: number | undefined;
}

/** One member of a sorted set. */
export interface RdbScoredMember {
  member: Buffer;
  score: number;
}

/** One entry of a stream. */
export interface RdbStreamEntry {
  /** Such as "1700000000000-0". */
  id: string;
  fields: [name: Buffer, value: Buffer][];
}

/** A consumer group of a stream. Times are Unix milliseconds. */
export interface RdbStreamGroup {
  name: Buffer;
  /** The last id delivered. */
  lastId: string;
  pending: { id: string; consumer: Buffer; deliveredAtMs: number; deliveryCount: number }[];
  consumers: { name: Buffer; seenAtMs: number }[];
  /** Entries that XNACK has left pending with no consumer, in the order of release. Absent for none. */
  released?: { id: string; deliveredAtMs: number; deliveryCount: number }[];
}

/** What XADD with IDMP remembers of a stream's producers, and the limits that XCFGSET sets. */
export interface RdbStreamIdempotence {
  durationSeconds: number;
  maxSize: number;
  producers: { name: Buffer; messages: { messageId: Buffer; entryId: string }[] }[];
  addedCount: number;
  duplicateCount: number;
}

/** A stream. Under `inPieces`, only the last piece has `lastId` and any `groups`. */
export interface RdbStream {
  entries: RdbStreamEntry[];
  /** The highest id ever added. */
  lastId: string | undefined;
  groups: RdbStreamGroup[];
  /** Absent for a stream that never used it. */
  idempotence?: RdbStreamIdempotence;
}

/** A sparse array, as ARSET makes it. Indexes are bigints, since they reach 2^64 - 2. */
export interface RdbArray {
  elements: { index: bigint; value: Buffer }[];
  /** ARINSERT goes on after it. Undefined before any insert. */
  lastInsertedIndex: bigint | undefined;
}

/** What modules have attached to a key. */
export interface RdbKeyMetadata {
  /** The name of each class of metadata, of four characters. */
  classes: string[];
  /** All of it, as it lies in the file. */
  bytes: Buffer;
}

/** A value that belongs to a Redis module. */
export interface RdbModuleValue {
  /** The module's name for the type, such as "ReJSON-RL". */
  name: string;
  /** The value as it lies in the file. */
  bytes: Buffer;
}

type TypedValue =
  | { type: "string"; value: Buffer }
  | { type: "list" | "set"; value: Buffer[] }
  | { type: "hash"; value: RdbHashField[] }
  | { type: "zset"; value: RdbScoredMember[] }
  | { type: "stream"; value: RdbStream }
  | { type: "array"; value: RdbArray }
  | { type: "module"; value: RdbModuleValue };

/** One key of an RDB file. `type` tells the shape of `value`. */
export type RdbKey = TypedValue & {
  db: number;
  key: Buffer;
  /** Unix milliseconds, which may be in the past. Undefined for a key with no deadline. */
  expiresAtMs: number | undefined;
  /** Seconds since its last use. Only a server with an LRU policy records it. */
  idleSeconds: number | undefined;
  /** The LFU counter, 0 to 255. Only a server with an LFU policy records it. */
  frequency: number | undefined;
  /** Absent unless a module has attached data to the key. */
  metadata?: RdbKeyMetadata;
  /** Where the key starts in the file. */
  offsetBytes: number;
  /** How much of the file it takes. On a piece that is not the last, how much so far. */
  sizeBytes: number;
  /** False only under `inPieces`, when more of the same key follows. */
  isLast: boolean;
};

function publicEntry({ id, fields }: StreamEntry): RdbStreamEntry {
  const pairAt = (_: unknown, i: number): [Buffer, Buffer] => [toBuffer(fields[2 * i]), toBuffer(fields[2 * i + 1])];
  return { id: formatStreamId(id), fields: Array.from({ length: fields.length / 2 }, pairAt) };
}

const publicDelivery = ({ id, deliveredAtMs, deliveryCount }: StreamDelivery) => ({
  id: formatStreamId(id),
  deliveredAtMs: Number(deliveredAtMs),
  deliveryCount: Number(deliveryCount),
});

const publicGroup = ({ name, lastId, pending, consumers, released }: StreamGroup): RdbStreamGroup => ({
  name: toBuffer(name),
  lastId: formatStreamId(lastId),
  pending: pending.map((each) => ({ ...publicDelivery(each), consumer: toBuffer(each.consumer) })),
  consumers: consumers.map((each) => ({ name: toBuffer(each.name), seenAtMs: Number(each.seenAtMs) })),
  ...(released && { released: released.map(publicDelivery) }),
});

const publicIdempotence = (idempotence: StreamIdempotence): RdbStreamIdempotence => ({
  ...idempotence,
  producers: idempotence.producers.map(({ name, messages }) => ({
    name: toBuffer(name),
    messages: messages.map(([messageId, id]) => ({ messageId: toBuffer(messageId), entryId: formatStreamId(id) })),
  })),
  addedCount: Number(idempotence.addedCount),
  duplicateCount: Number(idempotence.duplicateCount),
});

const publicMetadata = (metadata: Uint8Array): RdbKeyMetadata => ({
  classes: keyMetadataClassesOf(metadata),
  bytes: Buffer.from(metadata),
});

function publicValue(record: KeyRecord): TypedValue["value"] {
  switch (record.type) {
    case "string":
      return toBuffer(record.value);
    case "list":
    case "set":
      return record.items.map(toBuffer);
    case "hash":
      return record.items.map(([field, value, ms]) => ({
        field: toBuffer(field),
        value: toBuffer(value),
        expiresAtMs: ms,
      }));
    case "zset":
      return record.items.map(([member, score]) => ({ member: toBuffer(member), score }));
    case "stream":
      return {
        entries: record.items.map(publicEntry),
        lastId: record.meta && formatStreamId(record.meta.lastId),
        groups: record.groups?.map(publicGroup) ?? [],
        ...(record.idempotence && { idempotence: publicIdempotence(record.idempotence) }),
      };
    case "array":
      return {
        elements: record.items.map(([index, value]) => ({ index: BigInt(index), value: toBuffer(value) })),
        lastInsertedIndex: record.lastInsertedIndex === undefined ? undefined : BigInt(record.lastInsertedIndex),
      };
    case "module":
      return { name: moduleNameOf(record.bytes), bytes: Buffer.from(record.bytes) };
  }
}

export const publicKey = (record: KeyRecord): RdbKey =>
  ({
    db: record.db,
    key: toBuffer(record.key),
    type: record.type,
    value: publicValue(record),
    expiresAtMs: record.expiresAtMs === undefined ? undefined : Number(record.expiresAtMs),
    idleSeconds: record.idleSeconds,
    frequency: record.frequency,
    ...(record.metadata && { metadata: publicMetadata(record.metadata) }),
    offsetBytes: record.offsetBytes,
    sizeBytes: record.sizeBytes,
    isLast: record.isLast,
  }) as RdbKey;
