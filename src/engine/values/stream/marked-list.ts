/**
 * An IdList in which each record ends with a mark, and from which all the records with one mark can be dropped at once.
 * They lie scattered, so they are only hidden, and a sweep in background slices frees them.
 */
import { MAX_STREAM_ID, type StreamId } from "../../../base/stream-id.js";
import type { Blocks } from "../../memory/blocks.js";
import { hasHeadroom } from "../../memory/headroom.js";
import { type Decode, decodeId, IdList, type IdRange, type RecordTest } from "./id-list.js";

export const MARK_BYTES = 4;
const NODES_PER_STEP = 16;
const FIRST_RECORD: IdRange = { first: 0n, last: MAX_STREAM_ID, maxCount: 1 };

export class MarkedList {
  private hiddenCount = 0;
  /** Undefined while nothing is hidden. */
  private droppedMarks: Set<number> | undefined = undefined;
  private nextNodeToSweep = 0;
  private isSweeping = false;

  private readonly isHidden: RecordTest = (bytes, end) => this.hasDropped(bytes.readUInt32LE(end - MARK_BYTES));

  constructor(
    private readonly blocks: Blocks,
    private readonly records = new IdList(blocks),
  ) {}

  get size(): number {
    return this.records.size - this.hiddenCount;
  }

  get firstId(): StreamId | undefined {
    return this.range(FIRST_RECORD, decodeId)[0];
  }

  get lastId(): StreamId | undefined {
    return this.range({ ...FIRST_RECORD, isReversed: true }, decodeId)[0];
  }

  /** While this holds, no new record may be given the mark. */
  hasDropped(mark: number): boolean {
    return this.droppedMarks?.has(mark) ?? false;
  }

  get<Item>(id: StreamId, decode: Decode<Item>): Item | undefined {
    return this.hides(id) ? undefined : this.records.get(id, decode);
  }

  has(id: StreamId): boolean {
    return this.records.has(id) && !this.hides(id);
  }

  range<Item>(range: IdRange, decode: Decode<Item>): Item[] {
    return this.records.range(range, decode, this.isHidden);
  }

  walk<Item>(first: StreamId, decode: Decode<Item>): Generator<Item, void> {
    return this.records.walk(first, decode, this.isHidden);
  }

  put(id: StreamId, payload: Uint8Array): void {
    const replacesHidden = this.hides(id);
    this.records.put(id, payload);
    if (replacesHidden) this.forgetHidden(1);
  }

  remove(id: StreamId): boolean {
    return !this.hides(id) && this.records.remove(id);
  }

  /** `count` is how many records have the mark. */
  drop(mark: number, count: number): void {
    if (count < this.size) this.hide([mark], count);
    else {
      this.records.removeFirst(this.records.size);
      this.forgetHidden(this.hiddenCount);
    }
  }

  sizeBytes(): number {
    return this.records.sizeBytes();
  }

  clone(): MarkedList {
    const copy = new MarkedList(this.blocks, this.records.clone());
    if (this.droppedMarks !== undefined) copy.hide(this.droppedMarks, this.hiddenCount);
    return copy;
  }

  release(): void {
    this.forgetHidden(this.hiddenCount);
    this.records.release();
  }

  private hides(id: StreamId): boolean {
    return this.hiddenCount > 0 && this.records.get(id, (_, bytes, _start, end) => this.isHidden(bytes, end)) === true;
  }

  private hide(marks: Iterable<number>, count: number): void {
    this.droppedMarks ??= new Set();
    for (const mark of marks) this.droppedMarks.add(mark);
    this.hiddenCount += count;
    if (this.isSweeping) return;
    this.isSweeping = true;
    this.blocks.memory.releaseLater(() => {
      this.isSweeping = this.sweepSome();
      return !this.isSweeping;
    });
  }

  private forgetHidden(count: number): void {
    this.hiddenCount -= count;
    if (this.hiddenCount === 0) this.droppedMarks = undefined;
  }

  /** Returns whether to go on. Writes in between shift the nodes, so it goes round until nothing is hidden. */
  private sweepSome(): boolean {
    const { records } = this;
    if (this.hiddenCount === 0 || !hasHeadroom()) return false; // They do no harm until the next drop takes them.
    if (this.nextNodeToSweep >= records.nodeCount) this.nextNodeToSweep = 0;
    const sizeBefore = records.size;
    this.nextNodeToSweep = records.removeWhere(this.isHidden, this.nextNodeToSweep, NODES_PER_STEP);
    this.forgetHidden(sizeBefore - records.size);
    return this.hiddenCount > 0;
  }
}
