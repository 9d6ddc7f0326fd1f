/** Recognises compression by content when reading and by name when writing. Each codec is loaded on first use. */
import { type Compressor, isSkippableLz4Frame, LZ4_LEGACY_MAGIC, LZ4_MAGIC } from "./codec.js";

export type Compression = "gzip" | "lz4";

export function compressionOfContent(head: Buffer): Compression | undefined {
  if (head[0] === 0x1f && head[1] === 0x8b) return "gzip";
  const magic = head.length < 4 ? 0 : head.readUInt32LE();
  return magic === LZ4_MAGIC || magic === LZ4_LEGACY_MAGIC || isSkippableLz4Frame(magic) ? "lz4" : undefined;
}

export function compressionOfName(path: string): Compression | undefined {
  if (/\.gz$/i.test(path)) return "gzip";
  return /\.lz4$/i.test(path) ? "lz4" : undefined;
}

export const withoutCompressionSuffix = (path: string): string => path.replace(/\.(gz|lz4)$/i, "");

export async function decompress(
  compression: Compression,
  chunks: AsyncIterable<Buffer>,
  name: string,
): Promise<AsyncIterable<Buffer>> {
  if (compression === "gzip") return (await import("./gzip.js")).decompressGzip(chunks, name);
  return (await import("./lz4.js")).decompressLz4(chunks, name);
}

export async function createCompressor(
  compression: Compression | undefined,
  emit: (bytes: Uint8Array) => void,
): Promise<Compressor> {
  if (compression === "gzip") return (await import("./gzip.js")).gzipCompressor(emit);
  if (compression === "lz4") return (await import("./lz4.js")).lz4Compressor(emit);
  return { write: emit, end() {} };
}
