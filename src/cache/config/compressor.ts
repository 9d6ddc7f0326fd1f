import { ConfigError, messageOf } from "../../base/errors.js";
import type { Compressor } from "../../engine/values/string-codec.js";

/** The native module is loaded only by a cache that asks for compression. */
export async function loadCompressor(): Promise<Compressor> {
  try {
    const { compressSync, uncompressSync } = await import("lz4-napi");
    return { compress: (plain) => compressSync(plain), decompress: (stored) => uncompressSync(stored) };
  } catch (cause) {
    const problem = `compression needs lz4-napi, which did not load: ${messageOf(cause)}`;
    throw new ConfigError(`${problem}. Install it with its optional dependencies, or turn compression off.`, { cause });
  }
}
