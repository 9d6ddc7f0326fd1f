import type { RawBuffer } from "../../base/bytes.js";
import { ValueType } from "../keyspace/entry.js";
import type { StoredObject } from "../keyspace/stored-object.js";
import type { BlockId, Blocks } from "../memory/blocks.js";
import { viewOf } from "../memory/mapped-bytes.js";

/** The value of a Redis module, which we cannot read. It is kept as it lay in its file, to be written back. */
export class ModuleValue implements StoredObject {
  readonly type = ValueType.module;

  private constructor(
    private readonly blocks: Blocks,
    private readonly id: BlockId,
  ) {}

  static of(blocks: Blocks, bytes: Uint8Array): ModuleValue {
    const value = new ModuleValue(blocks, blocks.create(bytes.length));
    value.view().set(bytes);
    return value;
  }

  /** Valid until the engine next writes or moves anything. */
  view(): RawBuffer {
    const { blocks, id } = this;
    return viewOf(blocks.bufferOf(id), blocks.startOf(id), blocks.startOf(id) + blocks.lengthOf(id));
  }

  sizeBytes(): number {
    return this.blocks.sizeBytesOf(this.id);
  }

  clone(): ModuleValue {
    return new ModuleValue(this.blocks, this.blocks.retain(this.id));
  }

  release(): void {
    this.blocks.release(this.id);
  }
}
