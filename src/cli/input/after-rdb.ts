import { UsageError } from "../../base/errors.js";
import type { RdbEnd } from "../../rdb/codec/records.js";

/**
 * Reads what is left after an RDB, so that a compressed file's own checksum is verified and a pipe's writer can finish.
 * Returns how many bytes that was. Redis ignores them, and so do we, unless they are commands.
 */
export async function readPastRdb(end: RdbEnd, rest: AsyncIterable<Uint8Array>, name: string): Promise<number> {
  let start = end.leftover.toString("latin1", 0, 8);
  let extraBytes = end.leftover.length;
  for await (const chunk of rest) {
    if (extraBytes < 8) start += String.fromCharCode(...chunk.subarray(0, 8));
    extraBytes += chunk.length;
  }
  if (!/^(?:\*\d|#[A-Z]+:)/.test(start)) return extraBytes;
  throw new UsageError(
    `${name} has commands after its RDB, at byte ${end.sizeBytes}. Save it under a name that ends in .aof.`,
  );
}
