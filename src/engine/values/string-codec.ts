/** Turns large strings into a smaller form for memory, and back. With no compressor set, nothing is compressed. */
export class StringCodec {
  /** Shorter values are never offered to `compress`. */
  thresholdBytes = Number.POSITIVE_INFINITY;

  /** The compressed form, or undefined where the value is better kept as it is. */
  compress(_value: string | Uint8Array): Uint8Array | undefined {
    return undefined;
  }

  decompress(_stored: Uint8Array): Buffer {
    throw new Error("ebbdb bug: a string is marked as compressed, and there is no compressor");
  }
}
