/** Keys as `ebbdb/rdb` gives them: bytes are Buffers, stream ids are text, and times are numbers. */
import { toBuffer } from "../base/bytes.js";
import { moduleNameOf } from "./codec/module-data.js";
import type { KeyRecord, StreamEntry, StreamGroup } from "./codec/records.js";
import { formatStreamId } from "./codec/stream-id.js";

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
}

/** A stream. Under `inPieces`, only the last piece has `lastId` and any `groups`. */
export interface RdbStream {
  entries: RdbStreamEntry[];
  /** The highest id ever added. */
  lastId: string | undefined;
  groups: RdbStreamGroup[];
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

const publicGroup = ({ name, lastId, pending, consumers }: StreamGroup): RdbStreamGroup => ({
  name: toBuffer(name),
  lastId: formatStreamId(lastId),
  pending: pending.map((each) => ({
    id: formatStreamId(each.id),
    consumer: toBuffer(each.consumer),
    deliveredAtMs: Number(each.deliveredAtMs),
    deliveryCount: Number(each.deliveryCount),
  })),
  consumers: consumers.map((each) => ({ name: toBuffer(each.name), seenAtMs: Number(each.seenAtMs) })),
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
    offsetBytes: record.offsetBytes,
    sizeBytes: record.sizeBytes,
    isLast: record.isLast,
  }) as RdbKey;
