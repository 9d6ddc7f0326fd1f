/** An RDB file as plain data: what `readRdbRecords` gives and `RdbWriter` takes. */
import type { ByteString } from "../../base/bytes.js";
import type { CorruptFileError } from "../../base/errors.js";
import type { Int64 } from "../../base/int64.js";
import type { StreamId } from "../../base/stream-id.js";
import type { FaultKind } from "./fault.js";
import type { RdbFormat } from "./format.js";

export type { StreamId };

export type RdbType = "string" | "list" | "set" | "zset" | "hash" | "stream" | "array" | "module";

/** How a value lies in the file. "plain" is one string after another. */
export type RdbEncoding = "plain" | "zipmap" | "ziplist" | "intset" | "listpack" | "quicklist";

export interface StreamEntry {
  readonly id: StreamId;
  /** Names and values alternate. */
  readonly fields: readonly ByteString[];
}

/** For a file from before Redis 7, the last three are what Redis would assume. */
export interface StreamMeta {
  readonly length: number;
  readonly lastId: StreamId;
  readonly firstId: StreamId;
  readonly maxDeletedId: StreamId;
  readonly entriesAdded: Int64;
}

/** An entry that a group has delivered, and nobody has acknowledged. */
export interface StreamDelivery {
  readonly id: StreamId;
  readonly deliveredAtMs: Int64;
  readonly deliveryCount: Int64;
}

export interface StreamPending extends StreamDelivery {
  readonly consumer: ByteString;
}

export interface StreamConsumer {
  readonly name: ByteString;
  readonly seenAtMs: Int64;
  /** Only from version 11. -1 for never. */
  readonly activeAtMs?: Int64;
}

export interface StreamGroup {
  readonly name: ByteString;
  readonly lastId: StreamId;
  /** -1 for unknown. */
  readonly entriesRead: Int64;
  readonly pending: readonly StreamPending[];
  readonly consumers: readonly StreamConsumer[];
  /** Pending with no consumer since XNACK, in the order of release. They are not in `pending`. Absent for none. */
  readonly released?: readonly StreamDelivery[];
}

export interface StreamProducer {
  readonly name: ByteString;
  /** Oldest first. */
  readonly messages: readonly (readonly [messageId: ByteString, entryId: StreamId])[];
}

/** What XADD with IDMP remembers, and XCFGSET sets. */
export interface StreamIdempotence {
  readonly durationSeconds: number;
  readonly maxSize: number;
  readonly producers: readonly StreamProducer[];
  readonly addedCount: Int64;
  readonly duplicateCount: Int64;
}

/** From 0 to 2^64 - 2. As with Int64, it is a bigint only beyond the safe range. */
export type ArrayIndex = number | bigint;
export type ArrayElement = readonly [index: ArrayIndex, value: ByteString];

export type HashField = readonly [field: ByteString, value: ByteString, expiresAtMs?: number];
export type ScoredMember = readonly [member: ByteString, score: number];

/** A value, or a run of the items of a large one. */
export type ValuePiece =
  | { readonly type: "string"; readonly value: ByteString }
  | { readonly type: "list" | "set"; readonly items: readonly ByteString[] }
  | { readonly type: "zset"; readonly items: readonly ScoredMember[] }
  | {
      readonly type: "hash";
      readonly items: readonly HashField[];
      /** Whether a field in any piece may have a deadline. A writer needs it with the first of several pieces. */
      readonly hasFieldDeadlines?: boolean;
    }
  | {
      readonly type: "stream";
      readonly items: readonly StreamEntry[];
      /** These three come with the last piece. A writer derives a missing `meta` from the entries. */
      readonly meta?: StreamMeta;
      readonly groups?: readonly StreamGroup[];
      /** Absent where it is as in a new stream. */
      readonly idempotence?: StreamIdempotence;
    }
  | {
      readonly type: "array";
      /** By rising index. */
      readonly items: readonly ArrayElement[];
      /** ARINSERT goes on after it. It is the same on every piece, and absent before any insert. */
      readonly lastInsertedIndex?: ArrayIndex;
    }
  /** `bytes` is the value as it lies in the file, from the module's id to its end mark. */
  | { readonly type: "module"; readonly bytes: Uint8Array };

export interface KeyAttributes {
  readonly db: number;
  readonly expiresAtMs?: Int64;
  readonly idleSeconds?: number;
  readonly frequency?: number;
  /** What modules have attached to the key, as it lies in the file after its opcode. */
  readonly metadata?: Uint8Array;
}

/** A key comes as one piece or several in a row, each with the same attributes. */
export type KeyPiece = KeyAttributes &
  ValuePiece & {
    readonly kind: "key";
    readonly key: ByteString;
    readonly isFirst: boolean;
    readonly isLast: boolean;
  };

export type KeyRecord = KeyPiece & {
  readonly encoding: RdbEncoding;
  /** Where the key starts, with its deadline and usage. */
  readonly offsetBytes: number;
  /** From `offsetBytes` to the end of this piece. On the last piece, the key's size in the file. */
  readonly sizeBytes: number;
  /** Only in salvage, on a last piece: damage took the rest of the value, and a DamageRecord follows. */
  readonly isCut: boolean;
};

export interface HeaderRecord extends RdbFormat {
  readonly kind: "header";
}

export interface AuxRecord {
  readonly kind: "aux";
  readonly name: ByteString;
  readonly value: ByteString;
}

export interface FunctionRecord {
  readonly kind: "function";
  /** Source that starts with `#!lua name=`. */
  readonly code: ByteString;
}

export interface ModuleAuxRecord {
  readonly kind: "moduleAux";
  /** The whole record, with its opcode. */
  readonly bytes: Uint8Array;
}

/** Only in salvage: a fault, and the bytes passed over because of it. */
export interface DamageRecord {
  readonly kind: "damage";
  readonly cause: FaultKind;
  readonly error: CorruptFileError;
  readonly db: number;
  /** The key that was being read, if it is known. */
  readonly key: ByteString | undefined;
  readonly lostFromBytes: number;
  /** Equals `lostFromBytes` for a wrong checksum, and for a duplicate, of which the first is kept. */
  readonly lostToBytes: number;
}

export interface RdbEnd {
  /** "absent" is a version before 5, or a checksum of zero. Only salvage gives "wrong" and "missing". */
  readonly checksum: "valid" | "absent" | "wrong" | "missing";
  /** Of the RDB alone, with its checksum. */
  readonly sizeBytes: number;
  /** How many keys the file says that each database has. Only a hint, which files before version 7 and some tools omit. */
  readonly announcedKeys: ReadonlyMap<number, number>;
  /** What came after the RDB in the last chunk, such as an AOF's first commands. */
  readonly leftover: Buffer;
}

export interface EndRecord extends RdbEnd {
  readonly kind: "end";
}

export type RdbRecord =
  HeaderRecord | AuxRecord | FunctionRecord | ModuleAuxRecord | KeyRecord | DamageRecord | EndRecord;
