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

export class Crc64 {
  /** An array, because V8 would box a 32-bit field. */
  private readonly halves = new Int32Array(2);

  update(bytes: Uint8Array, start = 0, end = bytes.length): this {
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    let low = this.halves[0];
    let high = this.halves[1];
    let at = start;
    for (; at + 8 <= end; at += 8) {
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
    for (; at < end; at++) {
      const index = (low ^ bytes[at]) & 0xff;
      low = ((low >>> 8) | (high << 24)) ^ LOW[index];
      high = (high >>> 8) ^ HIGH[index];
    }
    this.halves[0] = low;
    this.halves[1] = high;
    return this;
  }

  get value(): bigint {
    return (BigInt(this.halves[1] >>> 0) << 32n) | BigInt(this.halves[0] >>> 0);
  }
}
