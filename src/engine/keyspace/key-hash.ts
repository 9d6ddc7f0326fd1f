/**
 * Hashes keys under secret seeds. Keys often come from strangers, and a mixer with collisions that hold for every seed,
 * as MurmurHash and its kin have, would let them pile everything into one probe chain.
 *
 * A short key is cut into 16-bit pieces, each is multiplied by a secret number of its own, and the products are added
 * exactly, in a double. That is a universal hash (Carter and Wegman, 1979): any two keys have the same sum for at most
 * one choice in 2^31 of the secrets. The products do not wait for each other, which makes it twice as fast as SipHash.
 * A key too long for a double goes through HalfSipHash-1-3 (Aumasson and Bernstein).
 */

/** With the tail and the length that makes 63 products below 2^47, whose sum a double holds. */
const MAX_SUMMED_WORDS = 30;
const FACTOR_COUNT = 2 * MAX_SUMMED_WORDS + 3;
const SEED_COUNT = 4;

export const HASH_SECRET_WORDS = FACTOR_COUNT + SEED_COUNT;

export class KeyHash {
  /** For the length, and then for each 16 bits of the key. */
  readonly factors: Float64Array;
  private readonly seeds: Int32Array;

  /** `secret` is HASH_SECRET_WORDS of random bits. */
  constructor(secret: Int32Array) {
    this.factors = Float64Array.from(secret.subarray(0, FACTOR_COUNT), (word) => word >>> 1);
    this.seeds = secret.slice(FACTOR_COUNT);
  }

  /** Of the key that stands in `words` from index `start`. */
  of(words: Int32Array, start: number, lengthBytes: number): number {
    const wholeWords = lengthBytes >> 2;
    if (wholeWords > MAX_SUMMED_WORDS) return this.halfSipHash(words, start, lengthBytes);
    const { factors } = this;
    let sum = lengthBytes * factors[0];
    for (let i = 0; i <= wholeWords; i++) {
      const word = i < wholeWords ? words[start + i] : tailOf(words, start, lengthBytes);
      sum += (word & 0xffff) * factors[2 * i + 1] + (word >>> 16) * factors[2 * i + 2];
    }
    return this.ofSum(sum);
  }

  /** The last step, for a caller that has added up the products itself. */
  ofSum(sum: number): number {
    const { seeds } = this;
    // Keys in sequence have sums in sequence, which would cluster in the index if they were not scrambled.
    let hash = Math.imul((sum | 0) ^ seeds[2], 0x85ebca6b);
    hash = Math.imul(hash ^ (hash >>> 15) ^ ((sum * 2 ** -32) | 0) ^ seeds[3], 0xc2b2ae35);
    return hash ^ (hash >>> 16);
  }

  private halfSipHash(words: Int32Array, start: number, lengthBytes: number): number {
    const wholeWords = lengthBytes >> 2;
    const lastWord = (lengthBytes << 24) | tailOf(words, start, lengthBytes);
    let v0 = this.seeds[0];
    let v1 = this.seeds[1];
    let v2 = v0 ^ 0x6c796765;
    let v3 = v1 ^ 0x74656462;
    // One round for each word, one for the tail, and three with no input to finish.
    for (let round = 0; round < wholeWords + 4; round++) {
      let word = 0;
      if (round < wholeWords) word = words[start + round];
      else if (round === wholeWords) word = lastWord;
      else if (round === wholeWords + 1) v2 ^= 0xff;
      v3 ^= word;
      v0 = (v0 + v1) | 0;
      v1 = ((v1 << 5) | (v1 >>> 27)) ^ v0;
      v0 = (v0 << 16) | (v0 >>> 16);
      v2 = (v2 + v3) | 0;
      v3 = ((v3 << 8) | (v3 >>> 24)) ^ v2;
      v0 = (v0 + v3) | 0;
      v3 = ((v3 << 7) | (v3 >>> 25)) ^ v0;
      v2 = (v2 + v1) | 0;
      v1 = ((v1 << 13) | (v1 >>> 19)) ^ v2;
      v2 = (v2 << 16) | (v2 >>> 16);
      v0 ^= word;
    }
    return v1 ^ v3;
  }
}

/** The last zero to three bytes of a key, as a little-endian word. */
export function tailOf(words: Int32Array, start: number, lengthBytes: number): number {
  const tailBits = (lengthBytes & 3) << 3;
  return tailBits === 0 ? 0 : words[start + (lengthBytes >> 2)] & ((1 << tailBits) - 1);
}
