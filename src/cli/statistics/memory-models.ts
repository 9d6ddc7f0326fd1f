/**
 * How each family of servers lays out its keys, as its `MEMORY USAGE` counts them: 64 bits, with jemalloc.
 * The figures follow the servers' structures, and were checked against Redis 6.2, 7.0, 7.4 and 8.8, and Valkey 9.1.
 */
import type { ByteString } from "../../base/bytes.js";
import { isAtLeast, writerOf } from "../text/rdb-version.js";

export interface MemoryModel {
  /** A key with its object. `stringLength` is of a value that is text. */
  key(keyLength: number, hasDeadline: boolean, stringLength?: number): number;
  /** A listpack, a ziplist or an intset of this size. */
  packed(bytes: number): number;
  /** A hash table of so many items, without them. */
  table(itemCount: number): number;
  /** In a hash table, as are the next two. */
  member(length: number): number;
  field(fieldLength: number, valueLength: number): number;
  scoredMember(length: number): number;
  readonly fieldDeadlineBytes: number;
  readonly emptySkiplistBytes: number;
  /** Whether a small set of texts, and a list of one node, are bare listpacks. */
  readonly packsSetsAndLists: boolean;
  readonly packsFieldDeadlines: boolean;
  readonly stream: {
    readonly emptyBytes: number;
    readonly nodeBytes: number;
    /** What the last node takes at least, since it is made with room to grow. */
    readonly lastNodeBytes: number;
    /** For a group, and again for each of its consumers. */
    readonly groupBytes: number;
    readonly pendingBytes: number;
  };
}

/** jemalloc rounds up to one of four sizes in each doubling, in steps of `quantum` at least. */
export function allocated(bytes: number, quantum = 8): number {
  if (bytes <= 8) return 8;
  const step = Math.max(quantum, 2 ** (29 - Math.clz32(Math.min(bytes, 2 ** 31) - 1)));
  return Math.ceil(bytes / step) * step;
}

const OBJECT_BYTES = 16;
const DICT_ENTRY_BYTES = 24;
const DEADLINE_BYTES = 8;
/** The mean over levels drawn with p = 1/4. */
const SKIPLIST_NODE_BYTES = 45.3;
/** Where the member lies in its node. */
const EMBEDDING_NODE_BYTES = 42.5;
const MAX_EMBEDDED_FIELD_BYTES = 128;

/** A string with its header and its NUL, before rounding. */
const text = (length: number): number =>
  length + 1 + (length < 32 && length > 0 ? 1 : length < 256 ? 3 : length < 65_536 ? 5 : 9);
/** The same inside another allocation, where the header is never the shortest. */
const embeddedText = (length: number): number => length + 4;

/** A table that has just doubled keeps the old one until enough commands have touched it, so part of that counts. */
function dictBytes(itemCount: number, headBytes: number): number {
  const slotCount = 2 ** Math.max(2, Math.ceil(Math.log2(itemCount)));
  return headBytes + 8 * slotCount * (slotCount > 4 && itemCount < 0.75 * slotCount ? 1.3 : 1);
}

function redis7(quantum: number): MemoryModel {
  const string = (length: number): number => allocated(text(length), quantum);
  const object = (length: number | undefined): number => {
    if (length === undefined) return OBJECT_BYTES;
    return length <= 44 ? allocated(OBJECT_BYTES + embeddedText(length), quantum) : OBJECT_BYTES + string(length);
  };
  return {
    key: (keyLength, _hasDeadline, stringLength) => DICT_ENTRY_BYTES + string(keyLength) + object(stringLength),
    packed: (bytes) => allocated(bytes, quantum),
    table: (itemCount) => dictBytes(itemCount, 56),
    member: (length) => DICT_ENTRY_BYTES + string(length),
    field: (fieldLength, valueLength) => DICT_ENTRY_BYTES + string(fieldLength) + string(valueLength),
    scoredMember: (length) => DICT_ENTRY_BYTES + SKIPLIST_NODE_BYTES + (quantum - 8) + string(length),
    fieldDeadlineBytes: 16,
    emptySkiplistBytes: 688,
    packsSetsAndLists: true,
    packsFieldDeadlines: true,
    stream: { emptyBytes: 31, nodeBytes: 553, lastNodeBytes: 4096, groupBytes: 276, pendingBytes: 1048 },
  };
}

const REDIS_7_2 = redis7(8);
/** As Debian builds it, with the system's jemalloc. */
const REDIS_7_0: MemoryModel = { ...redis7(16), packsSetsAndLists: false };

/** It counts what it asked for, and not what the allocator gave. */
const REDIS_6: MemoryModel = {
  ...REDIS_7_2,
  key: (keyLength, hasDeadline, length) =>
    length !== undefined && length <= 44
      ? REDIS_7_2.key(keyLength, hasDeadline) + length + 2
      : REDIS_7_2.key(keyLength, hasDeadline, length),
  packed: (bytes) => bytes + 4,
  table: (itemCount) => dictBytes(itemCount, 96),
  packsSetsAndLists: false,
  stream: { ...REDIS_7_2.stream, emptyBytes: 0, lastNodeBytes: 0 },
};

/** Key, deadline and a short value lie in the object, which may then drop its pointer to the value. */
const keyInObject =
  (maxBytes: number, pointerBytes: number, string: (length: number) => number): MemoryModel["key"] =>
  (keyLength, hasDeadline, stringLength) => {
    const objectBytes = OBJECT_BYTES + (hasDeadline ? DEADLINE_BYTES : 0) + 1 + text(keyLength);
    if (stringLength === undefined) return allocated(objectBytes);
    const wholeBytes = objectBytes - pointerBytes + embeddedText(stringLength);
    return wholeBytes <= maxBytes ? allocated(wholeBytes) : allocated(objectBytes) + string(stringLength);
  };

const roundedText = (length: number): number => allocated(text(length));
/** Redis 8 does not know the room of a string with the shortest header, and counts its length. */
const countedText = (length: number): number => (length < 32 ? text(length) : roundedText(length));

const fieldEntry =
  (round: (bytes: number) => number): MemoryModel["field"] =>
  (fieldLength, valueLength) => {
    const wholeBytes = text(fieldLength) + embeddedText(valueLength);
    return wholeBytes <= MAX_EMBEDDED_FIELD_BYTES
      ? round(wholeBytes)
      : round(8 + embeddedText(fieldLength)) + roundedText(valueLength);
  };

const REDIS_8_2: MemoryModel = {
  ...REDIS_7_2,
  key: keyInObject(64, 0, countedText),
  packed: (bytes) => bytes,
  member: (length) => DICT_ENTRY_BYTES + countedText(length),
  field: fieldEntry((bytes) => DICT_ENTRY_BYTES + bytes),
  scoredMember: (length) => DICT_ENTRY_BYTES + EMBEDDING_NODE_BYTES + text(length),
  fieldDeadlineBytes: 18,
  stream: { emptyBytes: 180, nodeBytes: 60, lastNodeBytes: 0, groupBytes: 158, pendingBytes: 215 },
};

const VALKEY_8_1: MemoryModel = {
  ...REDIS_7_2,
  key: keyInObject(64, 0, roundedText),
  /** Buckets of 64 bytes hold seven items each, and the fuller they are, the more of them chain to another. */
  table(itemCount) {
    const bucketCount = 2 ** Math.max(0, Math.ceil(Math.log2(itemCount / 7)));
    const fill = itemCount / (7 * bucketCount);
    const oldTableShare = bucketCount > 1 && fill < 0.575 ? 0.35 : 0;
    return 80 + 64 * bucketCount * (1 + (bucketCount > 1 ? 0.56 * fill ** 4 : 0) + oldTableShare);
  },
  member: roundedText,
  field: fieldEntry(allocated),
  scoredMember: (length) => EMBEDDING_NODE_BYTES + text(length),
  fieldDeadlineBytes: 22,
  emptySkiplistBytes: 536,
  packsFieldDeadlines: false,
  stream: { emptyBytes: 95, nodeBytes: 65, lastNodeBytes: 4096, groupBytes: 66, pendingBytes: 125 },
};

const VALKEY_9_1: MemoryModel = { ...VALKEY_8_1, key: keyInObject(128, 8, roundedText) };

export function memoryModelOf(aux: ReadonlyMap<ByteString, ByteString>): MemoryModel {
  const writer = writerOf(aux);
  if (writer.isValkey && isAtLeast(writer, 8, 1)) return isAtLeast(writer, 9, 1) ? VALKEY_9_1 : VALKEY_8_1;
  if (isAtLeast(writer, 8, 2)) return REDIS_8_2;
  if (isAtLeast(writer, 7, 2)) return REDIS_7_2;
  return isAtLeast(writer, 7, 0) ? REDIS_7_0 : REDIS_6;
}
