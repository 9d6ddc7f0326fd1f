/** A stream: its entries, what it remembers of those that are gone, and its consumer groups. */

import { ByteWriter } from "../../../base/byte-writer.js";
import type { ByteString } from "../../../base/bytes.js";
import { ValueType } from "../../keyspace/entry.js";
import type { StoredObject } from "../../keyspace/stored-object.js";
import type { Blocks } from "../../memory/blocks.js";
import { chargeString } from "../../memory/reply-budget.js";
import { byName, ConsumerGroup, UNKNOWN_COUNT } from "./consumer-group.js";
import { type Decode, decodeId, IdList, type IdRange } from "./id-list.js";
import { lengthAt, lengthBytesFor, putLength } from "./lengths.js";
import type { StreamId } from "./stream-id.js";

export interface StreamEntry {
  readonly id: StreamId;
  /** Names and values alternate. */
  readonly fields: ByteString[];
}

/** The stream, its map of groups, and room for its usual names. */
const STREAM_HEAP_BYTES = 640;
const MAX_USUAL_NAME_BYTES = 256;

// The first byte of an entry's payload. Strings follow, each after its length.
const NAMES_AND_VALUES = 0;
const VALUES_ONLY = 1;

const payload = new ByteWriter();

export class Stream implements StoredObject {
  readonly type = ValueType.stream;
  /** The highest id ever added. */
  lastId: StreamId = 0n;
  /** The highest id that XDEL removed. */
  maxDeletedId: StreamId = 0n;
  entriesAdded = 0n;
  readonly groups = new Map<ByteString, ConsumerGroup>();
  /** The field names of the first entry. Most streams repeat them, and such entries store only their values. */
  private usualNames: readonly ByteString[] = [];

  private readonly decodeEntry: Decode<StreamEntry> = (id, bytes, start, end) => {
    const fields: ByteString[] = [];
    for (let at = start + 1; at < end; ) {
      if (bytes[start] === VALUES_ONLY) fields.push(this.usualNames[fields.length >> 1]);
      const length = lengthAt(bytes, at);
      at += lengthBytesFor(length) + length;
      chargeString(length);
      fields.push(bytes.latin1Slice(at - length, at));
    }
    return { id, fields };
  };

  constructor(
    private readonly blocks: Blocks,
    /** Add to it only through `append`. */
    readonly entries = new IdList(blocks),
  ) {
    blocks.memory.usedBytes += STREAM_HEAP_BYTES;
  }

  get length(): number {
    return this.entries.size;
  }

  /** 0-0 while the stream is empty. */
  get firstId(): StreamId {
    return this.entries.firstId ?? 0n;
  }

  get nodeCount(): number {
    return this.entries.nodeCount;
  }

  /** Up to about 100 entries, never none. Going through the nodes of a clone is a cursor that may rest for any time. */
  readNode(index: number): StreamEntry[] {
    return this.entries.readNode(index, this.decodeEntry);
  }

  range(range: IdRange): StreamEntry[] {
    return this.entries.range(range, this.decodeEntry);
  }

  entry(id: StreamId): StreamEntry | undefined {
    return this.entries.get(id, this.decodeEntry);
  }

  has(id: StreamId): boolean {
    return this.entries.get(id, decodeId) !== undefined;
  }

  /** `id` must be above `lastId`. */
  append(id: StreamId, fields: readonly ByteString[]): void {
    if (this.length === 0) this.chooseUsualNames(fields);
    const { usualNames } = this;
    const isUsual = fields.length === usualNames.length * 2 && usualNames.every((name, i) => name === fields[i * 2]);
    payload.byte(isUsual ? VALUES_ONLY : NAMES_AND_VALUES);
    for (let at = isUsual ? 1 : 0; at < fields.length; at += isUsual ? 2 : 1) {
      const { length } = fields[at];
      payload.length = putLength(payload.reserve(lengthBytesFor(length)), payload.length, length);
      payload.byteString(fields[at]);
    }
    try {
      this.entries.put(id, payload.view());
    } finally {
      payload.reset();
    }
    this.lastId = id;
    this.entriesAdded++;
  }

  sortedGroups(): ConsumerGroup[] {
    return [...this.groups.values()].sort(byName);
  }

  /** The name must be new. */
  addGroup(name: ByteString, lastId: StreamId, entriesRead: bigint): ConsumerGroup {
    const group = new ConsumerGroup(this.blocks, name, lastId, entriesRead);
    this.groups.set(name, group);
    return group;
  }

  removeGroup(group: ConsumerGroup): void {
    this.groups.delete(group.name);
    group.release();
  }

  /** Whether XDEL may have left a hole among the live entries, at `id` or later. */
  hasHoleFrom(id: StreamId): boolean {
    const { maxDeletedId } = this;
    return this.length > 0 && maxDeletedId !== 0n && maxDeletedId >= id && maxDeletedId >= this.firstId;
  }

  /** How many entries had ever been added at `id`, where that can be told without counting; else UNKNOWN_COUNT. */
  entriesAddedAt(id: StreamId): bigint {
    const { entriesAdded, lastId, firstId, maxDeletedId } = this;
    if (entriesAdded === 0n || id === lastId || (this.length === 0 && id < lastId)) return entriesAdded;
    if (id > lastId || id > firstId || (maxDeletedId !== 0n && maxDeletedId >= firstId)) return UNKNOWN_COUNT;
    return entriesAdded - BigInt(this.length) + (id === firstId ? 1n : 0n);
  }

  sizeBytes(): number {
    let sum = STREAM_HEAP_BYTES + this.entries.sizeBytes();
    for (const group of this.groups.values()) sum += group.sizeBytes();
    return sum;
  }

  clone(): Stream {
    const copy = new Stream(this.blocks, this.entries.clone());
    copy.lastId = this.lastId;
    copy.maxDeletedId = this.maxDeletedId;
    copy.entriesAdded = this.entriesAdded;
    copy.usualNames = this.usualNames;
    for (const [name, group] of this.groups) copy.groups.set(name, group.clone());
    return copy;
  }

  release(): void {
    for (const group of this.groups.values()) group.release();
    this.entries.release();
    this.blocks.memory.usedBytes -= STREAM_HEAP_BYTES;
  }

  private chooseUsualNames(fields: readonly ByteString[]): void {
    const names = fields.filter((_, at) => at % 2 === 0);
    const nameBytes = names.reduce((sum, name) => sum + name.length + 8, 0);
    this.usualNames = nameBytes <= MAX_USUAL_NAME_BYTES ? names : [];
  }
}
