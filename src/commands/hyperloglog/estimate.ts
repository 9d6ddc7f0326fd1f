/**
 * The mathematics of HyperLogLog with Redis's parameters: which register an element raises, and what the registers
 * say of the count. The estimator is from Otmar Ertl, "New cardinality estimation algorithms for HyperLogLog sketches".
 */
import type { ByteString } from "../../base/bytes.js";

const INDEX_BITS = 14;
const RANK_BITS = 64 - INDEX_BITS;
export const REGISTER_COUNT = 2 ** INDEX_BITS;

const MURMUR_SEED = 0xadc83b19n;
const MURMUR_MULTIPLIER = 0xc6a4a7935bd1e995n;

const multiplied = (value: bigint): bigint => BigInt.asUintN(64, value * MURMUR_MULTIPLIER);
const folded = (value: bigint): bigint => value ^ (value >> 47n);

/** Up to four bytes, little-endian. Past the end `charCodeAt` gives NaN, which shifts as 0. */
const wordAt = (text: ByteString, at: number): number =>
  (text.charCodeAt(at) |
    (text.charCodeAt(at + 1) << 8) |
    (text.charCodeAt(at + 2) << 16) |
    (text.charCodeAt(at + 3) << 24)) >>>
  0;

/** Austin Appleby's MurmurHash64A. */
function hashOf(element: ByteString): bigint {
  let hash = MURMUR_SEED ^ multiplied(BigInt(element.length));
  for (let at = 0; at < element.length; at += 8) {
    const block = (BigInt(wordAt(element, at + 4)) << 32n) | BigInt(wordAt(element, at));
    hash = multiplied(hash ^ (at + 8 <= element.length ? multiplied(folded(multiplied(block))) : block));
  }
  return folded(multiplied(folded(hash)));
}

/** The register that an element falls in, and the least value that the register then has. */
export function observe(element: ByteString): { index: number; rank: number } {
  const hash = hashOf(element);
  let rank = 1;
  for (let rest = Number(hash >> BigInt(INDEX_BITS)); rest % 2 === 0 && rank <= RANK_BITS; rest /= 2) rank++;
  return { index: Number(BigInt.asUintN(INDEX_BITS, hash)), rank };
}

/** Corrects for the share of registers that are still zero. */
function sigma(share: number): number {
  if (share === 1) return Number.POSITIVE_INFINITY;
  let sum = share;
  for (let power = share * share, weight = 1; sum + power * weight !== sum; power *= power, weight *= 2) {
    sum += power * weight;
  }
  return sum;
}

/** Corrects for saturated registers, from the share that are not. */
function tau(share: number): number {
  if (share === 0 || share === 1) return 0;
  let sum = 1 - share;
  for (let root = Math.sqrt(share), weight = 0.5; ; root = Math.sqrt(root), weight /= 2) {
    const next = sum - (1 - root) ** 2 * weight;
    if (next === sum) return sum / 3;
    sum = next;
  }
}

export function estimateCount(registers: Uint8Array): bigint {
  const histogram = new Int32Array(64);
  for (let index = 0; index < REGISTER_COUNT; index++) histogram[registers[index]]++;
  let sum = REGISTER_COUNT * tau(1 - histogram[RANK_BITS + 1] / REGISTER_COUNT);
  for (let rank = RANK_BITS; rank >= 1; rank--) sum = (sum + histogram[rank]) / 2;
  sum += REGISTER_COUNT * sigma(histogram[0] / REGISTER_COUNT);
  const estimate = ((Math.LOG2E / 2) * REGISTER_COUNT * REGISTER_COUNT) / sum;
  // Only forged registers reach the limit.
  return BigInt(Math.round(Math.min(estimate, 2 ** 63)));
}
