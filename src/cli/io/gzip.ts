import { pipeline, Readable } from "node:stream";
import { constants, createGunzip, deflateRawSync } from "node:zlib";
import crc32 from "crc-32";
import { CorruptFileError, codeOf, messageOf } from "../../base/errors.js";
import type { Compressor } from "./compression.js";

/** Deflate, with no name and no time, from an unknown system. */
const HEADER = Uint8Array.of(0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff);
const CHUNK_BYTES = 64 * 1024;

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

export async function* decompressGzip(chunks: AsyncIterable<Buffer>, name: string): AsyncGenerator<Buffer> {
  const gunzip = createGunzip({ chunkSize: CHUNK_BYTES });
  pipeline(Readable.from(chunks, { objectMode: false }), gunzip, () => {}); // A failure also ends the loop below.
  try {
    yield* gunzip;
  } catch (error) {
    if (!codeOf(error)?.startsWith("Z_")) throw error;
    const problem = codeOf(error) === "Z_BUF_ERROR" ? "is cut short" : `is damaged (${messageOf(error)})`;
    const nextStep = "Copy the file again, or save what comes before with `ebbdb repair`.";
    throw new CorruptFileError(`the gzip data ${problem}`, name, gunzip.bytesWritten, nextStep);
  }
}
