const PRIME_1 = 0x9e3779b1 | 0;
const PRIME_2 = 0x85ebca77 | 0;
const PRIME_3 = 0xc2b2ae3d | 0;
const PRIME_4 = 0x27d4eb2f;
const PRIME_5 = 0x165667b1;
const STRIPE_BYTES = 16;

const rotate = (value: number, bits: number): number => (value << bits) | (value >>> (32 - bits));
const mix = (lane: number, word: number): number =>
  Math.imul(rotate((lane + Math.imul(word, PRIME_2)) | 0, 13), PRIME_1);

/** XXH32 with seed 0, the checksum of LZ4 frames. lz4-napi computes it only over a frame that is whole in memory. */
export class XxHash32 {
  private readonly lanes = Int32Array.of(PRIME_1 + PRIME_2, PRIME_2, 0, -PRIME_1);
  private readonly partialStripe = Buffer.alloc(STRIPE_BYTES);
  private totalBytes = 0;

  update(bytes: Uint8Array): this {
    const heldBytes = this.totalBytes % STRIPE_BYTES;
    this.totalBytes += bytes.length;
    let start = 0;
    if (heldBytes > 0) {
      start = Math.min(STRIPE_BYTES - heldBytes, bytes.length);
      this.partialStripe.set(bytes.subarray(0, start), heldBytes);
      if (heldBytes + start < STRIPE_BYTES) return this;
      this.takeStripes(this.partialStripe, 0);
    }
    this.partialStripe.set(bytes.subarray(this.takeStripes(bytes, start)));
    return this;
  }

  digest(): number {
    const [a, b, c, d] = this.lanes;
    const { partialStripe, totalBytes } = this;
    const seed = totalBytes < STRIPE_BYTES ? PRIME_5 : rotate(a, 1) + rotate(b, 7) + rotate(c, 12) + rotate(d, 18);
    let hash = (seed + totalBytes) | 0;
    const end = totalBytes % STRIPE_BYTES;
    let at = 0;
    for (; at + 4 <= end; at += 4) {
      hash = Math.imul(rotate(hash + Math.imul(partialStripe.readInt32LE(at), PRIME_3), 17), PRIME_4);
    }
    for (; at < end; at++) hash = Math.imul(rotate(hash + Math.imul(partialStripe[at], PRIME_5), 11), PRIME_1);
    hash = Math.imul(hash ^ (hash >>> 15), PRIME_2);
    hash = Math.imul(hash ^ (hash >>> 13), PRIME_3);
    return (hash ^ (hash >>> 16)) >>> 0;
  }

  /** Returns where the last whole stripe ends. */
  private takeStripes(bytes: Uint8Array, start: number): number {
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    let [a, b, c, d] = this.lanes;
    let at = start;
    for (; at + STRIPE_BYTES <= bytes.length; at += STRIPE_BYTES) {
      a = mix(a, view.getInt32(at, true));
      b = mix(b, view.getInt32(at + 4, true));
      c = mix(c, view.getInt32(at + 8, true));
      d = mix(d, view.getInt32(at + 12, true));
    }
    this.lanes.set([a, b, c, d]);
    return at;
  }
}

export const xxHash32 = (bytes: Uint8Array): number => new XxHash32().update(bytes).digest();
