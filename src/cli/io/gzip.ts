import { constants, createGunzip, deflateRawSync } from "node:zlib";
import crc32 from "crc-32";
import { CorruptFileError, codeOf } from "../../base/errors.js";
import { AFTER_BAD_COMPRESSION, type Compressor } from "./codec.js";

/** Deflate, with no name and no time, from an unknown system. */
const HEADER = Uint8Array.of(0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff);
const CHUNK_BYTES = 64 * 1024;
/** Deflate packs at most about 1000 to 1, so this much unpacks to at most 16 MB. */
const FEED_BYTES = 16 * 1024;

/** Node has no synchronous zlib stream. Pieces that each end in a flush join into one all the same. */
export function gzipCompressor(emit: (bytes: Uint8Array) => void): Compressor {
  let checksum = 0;
  let totalBytes = 0;
  emit(HEADER);
  return {
    write(bytes) {
      checksum = crc32.buf(bytes, checksum);
      totalBytes += bytes.length;
      emit(deflateRawSync(bytes, { finishFlush: constants.Z_SYNC_FLUSH }));
    },
    end() {
      const trailer = Buffer.alloc(8);
      trailer.writeInt32LE(checksum);
      trailer.writeUInt32LE(totalBytes % 2 ** 32, 4);
      emit(Buffer.concat([deflateRawSync(""), trailer]));
    },
  };
}

/** Fed by hand, because a piped stream drops what it has buffered when it fails, and `repair` wants every byte. */
export async function* decompressGzip(chunks: AsyncIterable<Buffer>, name: string): AsyncGenerator<Buffer> {
  const gunzip = createGunzip({ chunkSize: CHUNK_BYTES });
  const unpacked: Buffer[] = [];
  let failure: Error | undefined;
  let wake = (): void => {};
  gunzip.on("data", (bytes) => unpacked.push(bytes));
  gunzip.on("error", (error) => {
    failure = error;
  });
  gunzip.on("close", () => wake());

  async function* feed(bytes: Buffer | undefined): AsyncGenerator<Buffer> {
    await new Promise<void>((resolve) => {
      wake = resolve;
      if (gunzip.closed) resolve();
      else if (bytes === undefined) gunzip.end();
      else gunzip.write(bytes, () => resolve());
    });
    yield* unpacked.splice(0);
    if (failure === undefined) return;
    const problem = codeOf(failure) === "Z_BUF_ERROR" ? "is cut short" : `is damaged (${failure.message})`;
    throw new CorruptFileError(`the gzip data ${problem}`, name, gunzip.bytesWritten, AFTER_BAD_COMPRESSION);
  }

  try {
    for await (const chunk of chunks) {
      for (let at = 0; at < chunk.length; at += FEED_BYTES) yield* feed(chunk.subarray(at, at + FEED_BYTES));
    }
    yield* feed(undefined);
  } finally {
    gunzip.destroy();
  }
}
