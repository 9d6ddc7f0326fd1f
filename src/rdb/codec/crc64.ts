/**
 * Redis's CRC-64: the Jones polynomial, reflected, from 0 and with no final xor.
 *
 * JavaScript has no fast 64-bit integer, so the state and the tables are split into 32-bit halves.
 * Eight tables ("slicing by 8") take eight bytes a round, which is about four times as fast as one.
 */
const POLYNOMIAL_LOW = 0xac4bc9b5 | 0;
const POLYNOMIAL_HIGH = 0x95ac9329 | 0;
const TABLE_COUNT = 8;

const LOW = new Int32Array(256 * TABLE_COUNT);
const HIGH = new Int32Array(256 * TABLE_COUNT);

for (let byte = 0; byte < 256; byte++) {
  let low = byte;
  let high = 0;
  for (let table = 0; table < TABLE_COUNT; table++) {
    for (let bit = 0; bit < 8; bit++) {
      const mask = -(low & 1);
      low = ((low >>> 1) | (high << 31)) ^ (POLYNOMIAL_LOW & mask);
      high = (high >>> 1) ^ (POLYNOMIAL_HIGH & mask);
    }
    LOW[table * 256 + byte] = low;
    HIGH[table * 256 + byte] = high;
  }
}

/** V8 optimises a function that is called often far better than one long loop, which it keeps falling out of. */
const BLOCK_BYTES = 2048;

/** `end - start` is a multiple of 8. */
function addBlock(halves: Int32Array, view: DataView, start: number, end: number): void {
  let low = halves[0];
  let high = halves[1];
  for (let at = start; at < end; at += 8) {
    low ^= view.getInt32(at, true);
    high ^= view.getInt32(at + 4, true);
    const a = 0x700 | (low & 0xff);
    const b = 0x600 | ((low >>> 8) & 0xff);
    const c = 0x500 | ((low >>> 16) & 0xff);
    const d = 0x400 | (low >>> 24);
    const e = 0x300 | (high & 0xff);
    const f = 0x200 | ((high >>> 8) & 0xff);
    const g = 0x100 | ((high >>> 16) & 0xff);
    const h = high >>> 24;
    low = LOW[a] ^ LOW[b] ^ LOW[c] ^ LOW[d] ^ LOW[e] ^ LOW[f] ^ LOW[g] ^ LOW[h];
    high = HIGH[a] ^ HIGH[b] ^ HIGH[c] ^ HIGH[d] ^ HIGH[e] ^ HIGH[f] ^ HIGH[g] ^ HIGH[h];
  }
  halves[0] = low;
  halves[1] = high;
}

function addByte(halves: Int32Array, byte: number): void {
  const index = (halves[0] ^ byte) & 0xff;
  halves[0] = ((halves[0] >>> 8) | (halves[1] << 24)) ^ LOW[index];
  halves[1] = (halves[1] >>> 8) ^ HIGH[index];
}

export class Crc64 {
  /** Low, then high. An array, because V8 would box a 32-bit field. */
  private readonly halves = new Int32Array(2);

  update(bytes: Uint8Array, start = 0, end = bytes.length): this {
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    const tailStart = end - ((end - start) & 7);
    for (let at = start; at < tailStart; at += BLOCK_BYTES) {
      addBlock(this.halves, view, at, Math.min(at + BLOCK_BYTES, tailStart));
    }
    for (let at = tailStart; at < end; at++) addByte(this.halves, bytes[at]);
    return this;
  }

  get value(): bigint {
    return (BigInt(this.halves[1] >>> 0) << 32n) | BigInt(this.halves[0] >>> 0);
  }
}
