/**
 * The LZ4 frame format, a block at a time. lz4-napi does the blocks; its own frame functions need the whole file in
 * memory, so the framing is here.
 */
import { CorruptFileError, UnsupportedFileError } from "../../base/errors.js";
import { nextTurn } from "../../base/slices.js";
import { nativeLz4, nativeXxhash } from "../../disk/native-codecs.js";
import { ChunkReader } from "./chunk-reader.js";
import { AFTER_BAD_COMPRESSION, type Compressor, isSkippableLz4Frame, LZ4_LEGACY_MAGIC, LZ4_MAGIC } from "./codec.js";

const VERSION_1 = 0x40;
const INDEPENDENT_BLOCKS = 0x20;
const BLOCK_CHECKSUMS = 0x10;
const CONTENT_SIZE = 0x08;
const CONTENT_CHECKSUM = 0x04;
const DICTIONARY_ID = 0x01;
const STORED_BLOCK = 2 ** 31;
/** How far back a linked block may refer. */
const WINDOW_BYTES = 64 * 1024;
const LEGACY_BLOCK_BYTES = 8 * 1024 * 1024;
const MAX_LEGACY_PACKED_BYTES = LEGACY_BLOCK_BYTES * 1.01;
const WRITTEN_SIZE_CODE = 5;

const blockBytesOf = (sizeCode: number): number => 2 ** (8 + 2 * sizeCode);
const descriptorChecksum = (descriptor: Uint8Array): number => (nativeXxhash().xxh32(descriptor) >>> 8) & 0xff;

function word(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(4);
  bytes.writeUInt32LE(value);
  return bytes;
}

/** One frame of independent blocks, with a checksum of the content. */
export function lz4Compressor(emit: (bytes: Uint8Array) => void): Compressor {
  const { compressSync } = nativeLz4();
  const descriptor = Buffer.of(VERSION_1 | INDEPENDENT_BLOCKS | CONTENT_CHECKSUM, WRITTEN_SIZE_CODE << 4);
  const blockBytes = blockBytesOf(WRITTEN_SIZE_CODE);
  const content = new (nativeXxhash().Xxh32)();
  emit(Buffer.concat([word(LZ4_MAGIC), descriptor, Buffer.of(descriptorChecksum(descriptor))]));
  return {
    write(bytes) {
      content.update(bytes);
      for (let at = 0; at < bytes.length; at += blockBytes) {
        const plain = bytes.subarray(at, at + blockBytes);
        const packed = compressSync(plain).subarray(4); // lz4-napi puts the plain size in front.
        const saves = packed.length < plain.length;
        emit(Buffer.concat(saves ? [word(packed.length), packed] : [word(STORED_BLOCK + plain.length), plain]));
      }
    },
    end: () => emit(Buffer.concat([word(0), word(content.digest())])),
  };
}

export const decompressLz4 = (chunks: AsyncIterable<Buffer>, name: string): AsyncIterable<Buffer> =>
  new FrameReader(new ChunkReader(chunks), name).frames();

class FrameReader {
  private readonly lz4 = nativeLz4();

  constructor(
    private readonly input: ChunkReader,
    private readonly name: string,
  ) {}

  async *frames(): AsyncGenerator<Buffer> {
    try {
      while ((await this.input.peek(1)).length > 0) {
        const magic = await this.word();
        if (magic === LZ4_MAGIC) yield* this.frame();
        else if (magic === LZ4_LEGACY_MAGIC) yield* this.legacyFrame();
        else if (isSkippableLz4Frame(magic)) await this.skip(await this.word());
        else throw this.damage("what follows the LZ4 frame is not another frame", 4);
      }
    } finally {
      await this.input.close();
    }
  }

  private async *frame(): AsyncGenerator<Buffer> {
    const { flags, blockBytes } = await this.descriptor();
    const content = new (nativeXxhash().Xxh32)();
    let window: Buffer | undefined;
    for (let header = await this.word(); header !== 0; header = await this.word()) {
      const sizeBytes = header % STORED_BLOCK;
      if (sizeBytes > blockBytes) throw this.damage("an LZ4 block is larger than its frame allows", 4);
      const block = await this.bytes(sizeBytes);
      if (flags & BLOCK_CHECKSUMS && (await this.word()) !== nativeXxhash().xxh32(block)) {
        throw this.damage("an LZ4 block fails its checksum", sizeBytes + 8);
      }
      const plain = header >= STORED_BLOCK ? block : await this.unpack(block, blockBytes, window);
      if (flags & CONTENT_CHECKSUM) content.update(plain);
      if (!(flags & INDEPENDENT_BLOCKS)) {
        window = Buffer.concat([window ?? Buffer.alloc(0), plain.subarray(-WINDOW_BYTES)]).subarray(-WINDOW_BYTES);
      }
      yield plain;
    }
    if (flags & CONTENT_CHECKSUM && (await this.word()) !== content.digest()) {
      throw this.damage("the LZ4 frame fails its checksum", 4);
    }
  }

  private async descriptor(): Promise<{ flags: number; blockBytes: number }> {
    const [flags = 0] = await this.input.peek(1);
    const bytes = await this.bytes(3 + (flags & CONTENT_SIZE ? 8 : 0) + (flags & DICTIONARY_ID ? 4 : 0));
    const sizeCode = bytes[1] >> 4;
    const isSound = (flags & 0xc0) === VERSION_1 && descriptorChecksum(bytes.subarray(0, -1)) === bytes.at(-1);
    if (!isSound || sizeCode < 4 || sizeCode > 7) throw this.damage("the LZ4 frame's header is damaged", bytes.length);
    if (flags & DICTIONARY_ID) {
      const nextStep = "Unpack it with `lz4 -d -D DICTIONARY`.";
      throw new UnsupportedFileError("the LZ4 frame needs a dictionary", this.name, this.input.offsetBytes, nextStep);
    }
    return { flags, blockBytes: blockBytesOf(sizeCode) };
  }

  /** What `lz4 -l` writes. It has no end mark: a size too large for a block is the magic of the next frame. */
  private async *legacyFrame(): AsyncGenerator<Buffer> {
    for (;;) {
      const next = await this.input.peek(4);
      if (next.length < 4 || next.readUInt32LE() > MAX_LEGACY_PACKED_BYTES) return;
      yield await this.unpack(await this.bytes(await this.word()), LEGACY_BLOCK_BYTES, undefined);
    }
  }

  private async unpack(block: Buffer, maxBytes: number, window: Buffer | undefined): Promise<Buffer> {
    await nextTurn(); // lz4-napi frees earlier blocks only between turns, and one read can hold hundreds of them.
    try {
      return this.lz4.uncompressSync(Buffer.concat([word(maxBytes), block]), window);
    } catch {
      throw this.damage("an LZ4 block cannot be unpacked", block.length + 4);
    }
  }

  private async skip(lengthBytes: number): Promise<void> {
    for (let left = lengthBytes; left > 0; left -= WINDOW_BYTES) await this.bytes(Math.min(left, WINDOW_BYTES));
  }

  private async word(): Promise<number> {
    return (await this.bytes(4)).readUInt32LE();
  }

  private async bytes(lengthBytes: number): Promise<Buffer> {
    const bytes = await this.input.take(lengthBytes);
    if (bytes.length < lengthBytes) throw this.damage("the LZ4 data is cut short", 0);
    return bytes;
  }

  private damage(problem: string, bytesBack: number): CorruptFileError {
    return new CorruptFileError(problem, this.name, this.input.offsetBytes - bytesBack, AFTER_BAD_COMPRESSION);
  }
}
