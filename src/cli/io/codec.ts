/** What the gzip and LZ4 codecs share with the code that picks between them. */

export interface Compressor {
  write(bytes: Buffer): void;
  end(): void;
}

export const AFTER_BAD_COMPRESSION = "Copy the file again, or save what comes before with `ebbdb repair`.";

export const LZ4_MAGIC = 0x184d2204;
export const LZ4_LEGACY_MAGIC = 0x184c2102;
export const isSkippableLz4Frame = (magic: number): boolean => magic >>> 4 === 0x184d2a5;
