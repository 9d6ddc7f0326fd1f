/**
 * XXH3 with the default secret and no seed, which Redis uses for DIGEST and for the ids of IDMPAUTO.
 * The libraries for it are native or start asynchronously, and a command can wait for neither.
 */

export interface Hash128 {
  readonly low: bigint;
  readonly high: bigint;
}

const SECRET = Buffer.from(
  "b8fe6c3923a44bbe7c01812cf721ad1cded46de9839097db7240a4a4b7b3671fcb79e64eccc0e578825ad07dccff7221" +
    "b8084674f743248ee03590e6813a264c3c2852bb91c300cb88d0658b1b532ea371644897a20df94e3819ef46a9deacd8" +
    "a8fa763fe39c343ff9dcbbc7c70b4f1d8a51e04bcdb45931c89f7ec9d9787364eac5ac8334d3ebc3c581a0fffa1363eb" +
    "170ddd51b7f0da49d316552629d4689e2b16be587d47a1fc8ff8b8d17ad031ce45cb3a8f95160428afd7fbcabb4b407e",
  "hex",
);

const [SMALL_1, SMALL_2, SMALL_3] = [0x9e3779b1n, 0x85ebca77n, 0xc2b2ae3dn];
const PRIME_1 = 0x9e3779b185ebca87n;
const PRIME_2 = 0xc2b2ae3d27d4eb4fn;
const PRIME_3 = 0x165667b19e3779f9n;
const PRIME_4 = 0x85ebca77c2b2ae63n;
const PRIME_5 = 0x27d4eb2f165667c5n;
const MIXER_1 = 0x165667919e3779f9n;
const MIXER_2 = 0x9fb21c651e98df25n;

const STRIPE_BYTES = 64;
const STRIPES_PER_BLOCK = 16;
const MAX_MEDIUM_BYTES = 240;

const u64 = (value: bigint): bigint => BigInt.asUintN(64, value);
const u32 = (value: bigint): bigint => BigInt.asUintN(32, value);
const secret = (at: number): bigint => SECRET.readBigUInt64LE(at);
const secretPair = (at: number): bigint => secret(at) ^ secret(at + 8);
const word = (bytes: Buffer, at: number): bigint => BigInt(bytes.readUInt32LE(at));
const xorShift = (value: bigint, bits: bigint): bigint => value ^ (value >> bits);
const fold = (a: bigint, b: bigint): bigint => u64(xorShift(a * b, 64n));
const avalanche = (value: bigint): bigint => xorShift(u64(xorShift(u64(value), 37n) * MIXER_1), 32n);
const avalancheOfXxh64 = (value: bigint): bigint =>
  xorShift(u64(xorShift(u64(xorShift(value, 33n) * PRIME_2), 29n) * PRIME_3), 32n);

export const rotateLeft64 = (value: bigint, bits: bigint): bigint => u64(value << bits) | (value >> (64n - bits));

function swapped(value: bigint, byteCount: number): bigint {
  let result = 0n;
  for (let i = 0; i < byteCount; i++) result = (result << 8n) | ((value >> BigInt(8 * i)) & 0xffn);
  return result;
}

const mix16 = (input: Buffer, at: number, secretAt: number): bigint =>
  fold(input.readBigUInt64LE(at) ^ secret(secretAt), input.readBigUInt64LE(at + 8) ^ secret(secretAt + 8));

/** One to three bytes and their count, in 32 bits. */
const packedTiny = (input: Buffer): bigint =>
  BigInt(((input[0] << 16) | (input[input.length >> 1] << 24) | input[input.length - 1] | (input.length << 8)) >>> 0);

function accumulate(input: Buffer): BigUint64Array {
  const lanes = BigUint64Array.of(SMALL_3, PRIME_1, PRIME_2, PRIME_3, PRIME_4, SMALL_2, PRIME_5, SMALL_1);
  // V8 keeps a DataView's 64-bit values in registers, where Buffer's readers would allocate each.
  const [data, key] = [input, SECRET].map((bytes) => new DataView(bytes.buffer, bytes.byteOffset, bytes.length));
  const addStripe = (at: number, secretAt: number): void => {
    for (let lane = 0; lane < 8; lane++) {
      const value = data.getBigUint64(at + 8 * lane, true);
      const keyed = value ^ key.getBigUint64(secretAt + 8 * lane, true);
      lanes[lane ^ 1] += value;
      lanes[lane] += u32(keyed) * (keyed >> 32n);
    }
  };
  for (let stripe = 0; (stripe + 1) * STRIPE_BYTES < input.length; stripe++) {
    addStripe(stripe * STRIPE_BYTES, (stripe % STRIPES_PER_BLOCK) * 8);
    if ((stripe + 1) % STRIPES_PER_BLOCK !== 0) continue;
    for (let lane = 0; lane < 8; lane++) lanes[lane] = (xorShift(lanes[lane], 47n) ^ secret(128 + 8 * lane)) * SMALL_1;
  }
  addStripe(input.length - STRIPE_BYTES, 121);
  return lanes;
}

function merge(lanes: BigUint64Array, secretAt: number, start: bigint): bigint {
  const keyed = (lane: number): bigint => lanes[lane] ^ secret(secretAt + 8 * lane);
  return avalanche([0, 2, 4, 6].reduce((sum, lane) => sum + fold(keyed(lane), keyed(lane + 1)), start));
}

export function xxh3(input: Buffer): bigint {
  const { length } = input;
  const size = BigInt(length);
  if (length === 0) return avalancheOfXxh64(secretPair(56));
  if (length <= 3) return avalancheOfXxh64(packedTiny(input) ^ word(SECRET, 0) ^ word(SECRET, 4));
  if (length <= 8) {
    const keyed = (word(input, length - 4) + (word(input, 0) << 32n)) ^ secretPair(8);
    const mixed = u64((keyed ^ rotateLeft64(keyed, 49n) ^ rotateLeft64(keyed, 24n)) * MIXER_2);
    return xorShift(u64((mixed ^ ((mixed >> 35n) + size)) * MIXER_2), 28n);
  }
  if (length <= 16) {
    const [first, last] = [
      input.readBigUInt64LE(0) ^ secretPair(24),
      input.readBigUInt64LE(length - 8) ^ secretPair(40),
    ];
    return avalanche(size + swapped(first, 8) + last + fold(first, last));
  }
  let sum = size * PRIME_1;
  if (length > MAX_MEDIUM_BYTES) return merge(accumulate(input), 11, sum);
  if (length <= 128) {
    for (let at = 0; 2 * at < length; at += 16) {
      sum += mix16(input, at, 2 * at) + mix16(input, length - 16 - at, 2 * at + 16);
    }
    return avalanche(sum);
  }
  for (let at = 0; at < 128; at += 16) sum += mix16(input, at, at);
  sum = avalanche(sum);
  for (let at = 128; at + 16 <= length; at += 16) sum += mix16(input, at, at - 125);
  return avalanche(sum + mix16(input, length - 16, 119));
}

function shortHash128(input: Buffer): Hash128 {
  const { length } = input;
  if (length === 0) return { low: avalancheOfXxh64(secretPair(64)), high: avalancheOfXxh64(secretPair(80)) };
  if (length <= 3) {
    const reversed = swapped(packedTiny(input), 4);
    const rotated = u32(reversed << 13n) | (reversed >> 19n);
    return { low: xxh3(input), high: avalancheOfXxh64(rotated ^ word(SECRET, 8) ^ word(SECRET, 12)) };
  }
  if (length <= 8) {
    const keyed = (word(input, 0) + (word(input, length - 4) << 32n)) ^ secretPair(16);
    const product = keyed * (PRIME_1 + BigInt(length * 4));
    const high = u64((product >> 64n) + (product << 1n));
    return { low: xorShift(u64(xorShift(u64(product) ^ (high >> 3n), 35n) * MIXER_2), 28n), high: avalanche(high) };
  }
  const last = input.readBigUInt64LE(length - 8);
  const product = (input.readBigUInt64LE(0) ^ last ^ secretPair(32)) * PRIME_1;
  const keyed = last ^ secretPair(48);
  const high = u64((product >> 64n) + keyed + u32(keyed) * (SMALL_2 - 1n));
  const mixed = (u64(product + (BigInt(length - 1) << 54n)) ^ swapped(high, 8)) * PRIME_2;
  return { low: avalanche(mixed), high: avalanche((mixed >> 64n) + high * PRIME_2) };
}

export function xxh128(input: Buffer): Hash128 {
  const { length } = input;
  const size = BigInt(length);
  if (length <= 16) return shortHash128(input);
  if (length > MAX_MEDIUM_BYTES) {
    const lanes = accumulate(input);
    return { low: merge(lanes, 11, size * PRIME_1), high: merge(lanes, 117, ~(size * PRIME_2)) };
  }
  let [low, high] = [size * PRIME_1, 0n];
  const sumAt = (at: number): bigint => input.readBigUInt64LE(at) + input.readBigUInt64LE(at + 8);
  const mix32 = (first: number, second: number, secretAt: number): void => {
    low = u64((low + mix16(input, first, secretAt)) ^ sumAt(second));
    high = u64((high + mix16(input, second, secretAt + 16)) ^ sumAt(first));
  };
  if (length <= 128) for (let at = ((length - 1) >> 5) * 16; at >= 0; at -= 16) mix32(at, length - 16 - at, 2 * at);
  else {
    for (let at = 0; at < 128; at += 32) mix32(at, at + 16, at);
    [low, high] = [avalanche(low), avalanche(high)];
    for (let at = 128; at + 32 <= length; at += 32) mix32(at, at + 16, at - 125);
    mix32(length - 16, length - 32, 103);
  }
  return { low: avalanche(low + high), high: u64(-avalanche(low * PRIME_1 + high * PRIME_4 + size * PRIME_2)) };
}
