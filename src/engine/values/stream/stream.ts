/** A stream: its entries, what it remembers of those that are gone, and its consumer groups. */

import { ByteWriter } from "../../../base/byte-writer.js";
import type { ByteString } from "../../../base/bytes.js";
import type { StreamId } from "../../../base/stream-id.js";
import { ValueType } from "../../keyspace/entry.js";
import type { StoredObject } from "../../keyspace/stored-object.js";
import type { Blocks } from "../../memory/blocks.js";
import { chargeString } from "../../memory/reply-budget.js";
import { byName, ConsumerGroup, UNKNOWN_COUNT } from "./consumer-group.js";
import { lengthAt, lengthBytesFor, putLength } from "./id-bytes.js";
import { type Decode, IdList, type IdRange } from "./id-list.js";
import { Idempotence } from "./idempotence.js";
import { NameLists, OWN_NAMES } from "./name-lists.js";

export interface StreamEntry {
  readonly id: StreamId;
  /** Names and values alternate. */
  readonly fields: ByteString[];
}

/** The stream with its maps, before they hold anything. */
const STREAM_HEAP_BYTES = 960;

/** An entry's payload is the number of its list of names, and then strings, each after its length. */
const payload = new ByteWriter();

function writeLength(length: number): void {
  payload.length = putLength(payload.reserve(lengthBytesFor(length)), payload.length, length);
}

export class Stream implements StoredObject {
  readonly type = ValueType.stream;
  /** The highest id ever added. */
  lastId: StreamId = 0n;
  /** The highest id that XDEL removed. */
  maxDeletedId: StreamId = 0n;
  entriesAdded = 0n;
  readonly groups = new Map<ByteString, ConsumerGroup>();
  /** Undefined until IDMP or XCFGSET is used. */
  idempotence: Idempotence | undefined = undefined;

  private readonly decodeEntry: Decode<StreamEntry> = (id, bytes, start, end) => {
    const fields: ByteString[] = [];
    const listNumber = lengthAt(bytes, start);
    const names = this.nameLists.namesOf(listNumber);
    for (let at = start + lengthBytesFor(listNumber); at < end; ) {
      if (names !== undefined) fields.push(names[fields.length >> 1]);
      const length = lengthAt(bytes, at);
      at += lengthBytesFor(length) + length;
      chargeString(length + (names === undefined ? 0 : fields[fields.length - 1].length));
      fields.push(bytes.latin1Slice(at - length, at));
    }
    return { id, fields };
  };

  constructor(
    private readonly blocks: Blocks,
    /** Add to it only through `append`. */
    readonly entries = new IdList(blocks),
    private readonly nameLists = new NameLists(blocks.memory),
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
    return this.entries.has(id);
  }

  /** `id` must be above `lastId`. */
  append(id: StreamId, fields: readonly ByteString[]): void {
    const listNumber = this.nameLists.numberFor(id, fields, () => this.entries.firstId ?? id);
    const hasOwnNames = listNumber === OWN_NAMES;
    writeLength(listNumber);
    for (let at = hasOwnNames ? 0 : 1; at < fields.length; at += hasOwnNames ? 1 : 2) {
      writeLength(fields[at].length);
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

  useIdempotence(): Idempotence {
    this.idempotence ??= new Idempotence(this.blocks.memory);
    return this.idempotence;
  }

  /** Whether some group has yet to read or to acknowledge the entry. */
  isNeededByGroup(id: StreamId): boolean {
    for (const group of this.groups.values()) if (id > group.lastId || group.pending.has(id)) return true;
    return false;
  }

  /** Whether XDEL may have left a hole at `id` or later. */
  hasHoleFrom(id: StreamId): boolean {
    const { maxDeletedId } = this;
    return this.length > 0 && maxDeletedId !== 0n && maxDeletedId >= id;
  }

  /** How many entries had ever been added at `id`, where that can be told without counting; else UNKNOWN_COUNT. */
  entriesAddedAt(id: StreamId): bigint {
    const { entriesAdded, lastId, firstId, maxDeletedId } = this;
    if (entriesAdded === 0n || (this.length === 0 && id <= lastId)) return entriesAdded;
    if (id !== 0n && id < maxDeletedId) return UNKNOWN_COUNT;
    if (id === lastId) return entriesAdded;
    if (id > lastId || id > firstId || (maxDeletedId !== 0n && maxDeletedId >= firstId)) return UNKNOWN_COUNT;
    return entriesAdded - BigInt(this.length) + (id === firstId ? 1n : 0n);
  }

  sizeBytes(): number {
    let sum =
      STREAM_HEAP_BYTES + this.entries.sizeBytes() + this.nameLists.heapBytes + (this.idempotence?.sizeBytes() ?? 0);
    for (const group of this.groups.values()) sum += group.sizeBytes();
    return sum;
  }

  clone(): Stream {
    const copy = new Stream(this.blocks, this.entries.clone(), this.nameLists.clone());
    copy.lastId = this.lastId;
    copy.maxDeletedId = this.maxDeletedId;
    copy.entriesAdded = this.entriesAdded;
    copy.idempotence = this.idempotence?.clone();
    for (const [name, group] of this.groups) copy.groups.set(name, group.clone());
    return copy;
  }

  release(): void {
    for (const group of this.groups.values()) group.release();
    this.entries.release();
    this.nameLists.release();
    this.idempotence?.release();
    this.blocks.memory.usedBytes -= STREAM_HEAP_BYTES;
  }
}
