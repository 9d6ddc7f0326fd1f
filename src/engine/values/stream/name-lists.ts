/**
 * The lists of field names that a stream's entries repeat. Such an entry stores a list's number in place of its names.
 *
 * A list is kept from its third use among the latest entries, so names that never recur cost nothing here. It is
 * dropped once trimming has passed the last entry that used it, which needs no count of references.
 */
import type { ByteString } from "../../../base/bytes.js";
import type { StreamId } from "../../../base/stream-id.js";
import type { Memory } from "../../memory/memory.js";

/** The number for an entry that stores its own names. */
export const OWN_NAMES = 0;

const USES_BEFORE_KEEPING = 2;
const RECENT_ENTRIES = 24;
/** Keeps a clone quick. */
const MAX_LISTS = 16_384;
// What V8 takes for each, besides the names' bytes.
const LIST_HEAP_BYTES = 200;
const NAME_HEAP_BYTES = 32;

interface NameList {
  readonly number: number;
  readonly names: readonly ByteString[];
  lastUsedBy: StreamId;
}

const heapBytesOf = ({ names }: NameList): number =>
  names.reduce((sum, name) => sum + NAME_HEAP_BYTES + name.length, LIST_HEAP_BYTES);

const hasNames = (fields: readonly ByteString[], { names }: NameList): boolean =>
  fields.length === names.length * 2 && names.every((name, i) => name === fields[i * 2]);

/** It need not be strong: of two lists that share a hash, the second is simply not kept. */
function hashOfNames(fields: readonly ByteString[]): number {
  let hash = 0;
  for (let at = 0; at < fields.length; at += 2) {
    const name = fields[at];
    for (let i = 0; i <= name.length; i++) hash = Math.imul(hash ^ (name.charCodeAt(i) | 256), 0x01000193);
  }
  return hash >> 2;
}

export class NameLists {
  heapBytes = 0;
  private readonly byNumber: (NameList | undefined)[] = [undefined];
  private readonly byHash = new Map<number, NameList>();
  private freeNumbers: number[] = [];
  private readonly recentHashes: number[] = [];
  private latest: NameList | undefined = undefined;
  private keptSinceSweep = 0;

  constructor(private readonly memory: Memory) {}

  namesOf(number: number): readonly ByteString[] | undefined {
    return this.byNumber[number]?.names;
  }

  /** The number under which a new entry stores its names. `firstId` gives the stream's oldest entry. */
  numberFor(id: StreamId, fields: readonly ByteString[], firstId: () => StreamId): number {
    if (this.latest === undefined || !hasNames(fields, this.latest)) this.latest = this.findOrKeep(id, fields, firstId);
    if (this.latest === undefined) return OWN_NAMES;
    this.latest.lastUsedBy = id;
    return this.latest.number;
  }

  clone(): NameLists {
    const copy = new NameLists(this.memory);
    copy.freeNumbers = this.freeNumbers.slice();
    copy.byNumber.length = this.byNumber.length;
    for (const [hash, list] of this.byHash) copy.keep(hash, { ...list });
    return copy;
  }

  release(): void {
    this.account(-this.heapBytes);
  }

  private findOrKeep(id: StreamId, fields: readonly ByteString[], firstId: () => StreamId): NameList | undefined {
    const hash = hashOfNames(fields);
    const kept = this.byHash.get(hash);
    if (kept !== undefined) return hasNames(fields, kept) ? kept : undefined;
    const uses = this.recentHashes.filter((each) => each === hash).length;
    if (this.recentHashes.push(hash) > RECENT_ENTRIES) this.recentHashes.shift();
    if (uses < USES_BEFORE_KEEPING) return undefined;
    if (++this.keptSinceSweep * 4 > this.byHash.size) this.dropUnusedFrom(firstId());
    if (this.byHash.size === MAX_LISTS) return undefined;
    const number = this.freeNumbers.pop() ?? this.byNumber.length;
    return this.keep(hash, { number, names: fields.filter((_, at) => at % 2 === 0), lastUsedBy: id });
  }

  private keep(hash: number, list: NameList): NameList {
    this.byHash.set(hash, list);
    this.byNumber[list.number] = list;
    this.account(heapBytesOf(list));
    return list;
  }

  private dropUnusedFrom(firstId: StreamId): void {
    this.keptSinceSweep = 0;
    for (const [hash, list] of this.byHash) {
      if (list.lastUsedBy >= firstId) continue;
      this.byHash.delete(hash);
      this.byNumber[list.number] = undefined;
      this.freeNumbers.push(list.number);
      this.account(-heapBytesOf(list));
    }
  }

  private account(bytes: number): void {
    this.heapBytes += bytes;
    this.memory.usedBytes += bytes;
  }
}
