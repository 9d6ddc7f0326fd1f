/** Turns large strings into a smaller form for memory, and back. With no compressor set, nothing is compressed. */
import { ByteWriter } from "../../base/byte-writer.js";
import { rawBuffer } from "../../base/bytes.js";

export interface Compressor {
  /** The result need only be valid until the next call. */
  compress(plain: Buffer): Buffer;
  decompress(stored: Uint8Array): Buffer;
}

/** Slot sizes are an eighth apart, so a smaller saving may be none at all, and every read would still pay for it. */
const MAX_COMPRESSED_SHARE = 7 / 8;

/** A fresh Buffer for each value would leave tens of megabytes waiting for the collector. */
const scratch = new ByteWriter(64 * 1024);

function asBuffer(value: string | Uint8Array): Buffer {
  if (typeof value !== "string") return rawBuffer(value);
  scratch.reset();
  scratch.byteString(value);
  return scratch.view();
}

export class StringCodec {
  /** Shorter values are never offered to `compress`. */
  thresholdBytes = Number.POSITIVE_INFINITY;
  private compressor: Compressor | undefined = undefined;

  use(compressor: Compressor, thresholdBytes: number): void {
    this.compressor = compressor;
    this.thresholdBytes = thresholdBytes;
  }

  /** The compressed form, valid until the next call, or undefined where the value is better kept as it is. */
  compress(value: string | Uint8Array): Uint8Array | undefined {
    const compressed = this.compressor?.compress(asBuffer(value));
    return compressed !== undefined && compressed.length <= value.length * MAX_COMPRESSED_SHARE
      ? compressed
      : undefined;
  }

  decompress(stored: Uint8Array): Buffer {
    if (this.compressor !== undefined) return this.compressor.decompress(stored);
    throw new Error("ebbdb bug: a string is marked as compressed, and there is no compressor");
  }
}
