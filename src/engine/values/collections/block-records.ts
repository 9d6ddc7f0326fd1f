import { type ByteString, copyBytes } from "../../../base/bytes.js";
import type { BlockId, Blocks } from "../../memory/blocks.js";
import { type OwnedRecords, RunRecords } from "./records.js";
import { EMPTY_RUN_BYTES, type NameBound, type Run, type SortKey } from "./run.js";

/** What V8 takes for one of these with its run and its share of an object. */
const HEAP_BYTES = 192;

export function createEmptyRun(blocks: Blocks): BlockId {
  const id = blocks.create(EMPTY_RUN_BYTES);
  blocks.bufferOf(id).writeUInt16LE(0, blocks.startOf(id));
  return id;
}

/** One run in one block: for a few records that cannot lie in an entry, at a third of a tree's overhead. */
export class BlockRecords extends RunRecords implements OwnedRecords {
  constructor(
    private readonly blocks: Blocks,
    sortKey: SortKey,
    private id: BlockId = createEmptyRun(blocks),
  ) {
    super(sortKey);
    blocks.memory.usedBytes += HEAP_BYTES;
    this.reopen();
  }

  static copyOf(blocks: Blocks, run: Run): BlockRecords {
    const id = blocks.create(run.lengthBytes);
    copyBytes(run.bytes, run.start, run.end, blocks.bufferOf(id), blocks.startOf(id));
    return new BlockRecords(blocks, run.sortKey, id);
  }

  override seek(rank: number): Run {
    this.reopen();
    return super.seek(rank);
  }

  override search(key: number, name: NameBound): boolean {
    this.reopen();
    return super.search(key, name);
  }

  override find(name: ByteString): boolean {
    this.reopen();
    return super.find(name);
  }

  resize(at: number, removeBytes: number, insertBytes: number): void {
    this.id = this.blocks.splice(this.id, at, removeBytes, insertBytes);
    this.reopen();
  }

  sizeBytes(): number {
    return HEAP_BYTES + this.blocks.sizeBytesOf(this.id);
  }

  clone(): BlockRecords {
    return new BlockRecords(this.blocks, this.run.sortKey, this.blocks.retain(this.id));
  }

  release(): void {
    this.blocks.memory.usedBytes -= HEAP_BYTES;
    this.blocks.release(this.id);
  }

  /** Compaction may have moved the block since the last command. */
  private reopen(): void {
    const { blocks, id } = this;
    this.run.open(blocks.bufferOf(id), blocks.startOf(id), blocks.lengthOf(id));
  }
}
