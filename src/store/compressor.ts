import { ConfigError, messageOf } from "../base/errors.js";
import { realTimers } from "../base/slices.js";
import { nativeLz4 } from "../disk/native-codecs.js";
import type { Compressor } from "../engine/values/string-codec.js";

const MAX_NATIVE_BYTES_PER_TURN = 8 * 1024 * 1024;

/**
 * Node frees the buffers that `compressSync` returns only on a later turn of the event loop, so one long loop of writes
 * would grow the process without bound, whatever `maxmemory` says. The rest of such a loop stores its values plain.
 */
function boundedWithinATurn(compressNatively: Compressor["compress"]): Compressor["compress"] {
  let bytesInTurn = 0;
  return (plain) => {
    if (bytesInTurn > MAX_NATIVE_BYTES_PER_TURN) return plain;
    if (bytesInTurn === 0) realTimers.setImmediate(() => (bytesInTurn = 0)).unref();
    const compressed = compressNatively(plain);
    bytesInTurn += compressed.length;
    return compressed;
  };
}

/** The native module is loaded only by a cache that asks for compression. */
export async function loadCompressor(): Promise<Compressor> {
  try {
    const { compressSync, uncompressSync } = nativeLz4();
    return { compress: boundedWithinATurn(compressSync), decompress: (stored) => uncompressSync(stored) };
  } catch (cause) {
    // A setting that cannot be met is a ConfigError, whatever the reason.
    throw new ConfigError(`${messageOf(cause)} Or turn \`compression\` off.`, { cause });
  }
}
