import type { ByteString } from "../../base/bytes.js";
import type { Memory } from "../memory/memory.js";
import { STRING_OVERHEAD_BYTES } from "../memory/reply-budget.js";

const bytesFor = (key: ByteString, metadata: ByteString | undefined): number =>
  metadata === undefined ? 0 : key.length + metadata.length + 2 * STRING_OVERHEAD_BYTES;

/** What Redis's modules have attached to keys, as it lay in its file. Few keys have any, so entries keep no room for it. */
export class KeyMetadata {
  size = 0;
  sizeBytes = 0;
  private readonly byKey = new Map<ByteString, ByteString>();

  constructor(private readonly memory: Memory) {}

  get(key: ByteString): ByteString | undefined {
    return this.byKey.get(key);
  }

  set(key: ByteString, metadata: ByteString | undefined): void {
    const grownBytes = bytesFor(key, metadata) - bytesFor(key, this.byKey.get(key));
    if (metadata === undefined) this.byKey.delete(key);
    else this.byKey.set(key, metadata);
    this.size = this.byKey.size;
    this.sizeBytes += grownBytes;
    this.memory.usedBytes += grownBytes;
  }
}
