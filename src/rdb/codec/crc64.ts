/**
 * Redis's CRC-64: the Jones polynomial, reflected, from 0 and with no final xor.
 *
 * JavaScript has no fast 64-bit integer, so the state and the tables are split into 32-bit halves. Eight tables
 * ("slicing by 8") take eight bytes a round. Long inputs are first folded into a short one with the same sum, which
 * takes only xors and is twice as fast.
 */
import { copyBytes } from "../../base/bytes.js";

const POLYNOMIAL_LOW = 0xac4bc9b5 | 0;
const POLYNOMIAL_HIGH = 0x95ac9329 | 0;
const TABLE_COUNT = 8;

const LOW = new Int32Array(256 * TABLE_COUNT);
const HIGH = new Int32Array(256 * TABLE_COUNT);

for (let byte = 0; byte < 256; byte++) {
  LOW[byte] = byte;
  for (let bit = 0; bit < 8; bit++) {
    const mask = -(LOW[byte] & 1);
    LOW[byte] = ((LOW[byte] >>> 1) | (HIGH[byte] << 31)) ^ (POLYNOMIAL_LOW & mask);
    HIGH[byte] = (HIGH[byte] >>> 1) ^ (POLYNOMIAL_HIGH & mask);
  }
}
// Each further table is the one before, followed by a zero byte.
for (let i = 256; i < LOW.length; i++) {
  const index = LOW[i - 256] & 0xff;
  LOW[i] = ((LOW[i - 256] >>> 8) | (HIGH[i - 256] << 24)) ^ LOW[index];
  HIGH[i] = (HIGH[i - 256] >>> 8) ^ HIGH[index];
}

function addByTables(halves: Int32Array, bytes: Uint8Array, start: number, end: number): void {
  let low = halves[0];
  let high = halves[1];
  let at = start;
  for (; at + 8 <= end; at += 8) {
    const a = 0x700 | ((low & 0xff) ^ bytes[at]);
    const b = 0x600 | (((low >>> 8) & 0xff) ^ bytes[at + 1]);
    const c = 0x500 | (((low >>> 16) & 0xff) ^ bytes[at + 2]);
    const d = 0x400 | ((low >>> 24) ^ bytes[at + 3]);
    const e = 0x300 | ((high & 0xff) ^ bytes[at + 4]);
    const f = 0x200 | (((high >>> 8) & 0xff) ^ bytes[at + 5]);
    const g = 0x100 | (((high >>> 16) & 0xff) ^ bytes[at + 6]);
    const h = (high >>> 24) ^ bytes[at + 7];
    low = LOW[a] ^ LOW[b] ^ LOW[c] ^ LOW[d] ^ LOW[e] ^ LOW[f] ^ LOW[g] ^ LOW[h];
    high = HIGH[a] ^ HIGH[b] ^ HIGH[c] ^ HIGH[d] ^ HIGH[e] ^ HIGH[f] ^ HIGH[g] ^ HIGH[h];
  }
  for (; at < end; at++) {
    const index = (low ^ bytes[at]) & 0xff;
    low = ((low >>> 8) | (high << 24)) ^ LOW[index];
    high = (high >>> 8) ^ HIGH[index];
  }
  halves[0] = low;
  halves[1] = high;
}

/**
 * x^2015 + x^1965 + x^763 + x^729 + x^512 + x^298 + x^124 + 1 is a multiple of the polynomial. So is its 64th power,
 * which has the same terms with each exponent times 64. Adding a multiple leaves the sum as it is, so a 64-bit word of
 * the input can be made zero by xoring it into the words that lie 50, 1252, ... 2015 further on. Leading zeros add nothing.
 */
const REACH_WORDS = 2015;
const BLOCK_WORDS = 8192;
/** The last words that were folded, the block to fold next, and enough after it to take what that passes on. */
const WINDOW_WORDS = REACH_WORDS + BLOCK_WORDS + REACH_WORDS;
/** V8 optimises a function that is called often far better than one long loop. */
const WORDS_PER_CALL = 256;
/** Folding is slow until V8 has optimised it, which a small file does not repay. */
const BYTES_BEFORE_FOLDING = 1024 * 1024;

/** What the word at `at` receives from those before it. */
const passedTo = (words: BigInt64Array, at: number): bigint =>
  words[at - 50] ^
  words[at - 1252] ^
  words[at - 1286] ^
  words[at - 1503] ^
  words[at - 1717] ^
  words[at - 1891] ^
  words[at - REACH_WORDS];

/** `asIntN` is what lets V8 keep the words in registers. */
function foldWords(words: BigInt64Array, start: number): void {
  for (let at = start; at < start + WORDS_PER_CALL; at++)
    words[at] = BigInt.asIntN(64, words[at] ^ passedTo(words, at));
}

export class Crc64 {
  /** Low, then high. An array, because V8 would box a 32-bit field. */
  private readonly halves = new Int32Array(2);
  private offeredBytes = 0;
  /** Once folding has begun, this holds the state in place of `halves`. */
  private window: BigInt64Array | undefined = undefined;
  private filledBytes = 8 * REACH_WORDS;

  update(bytes: Uint8Array, start = 0, end = bytes.length): this {
    this.offeredBytes += end - start;
    if (this.window !== undefined) this.fold(this.window, bytes, start, end);
    else if (this.offeredBytes < BYTES_BEFORE_FOLDING || end - start < 8) addByTables(this.halves, bytes, start, end);
    else {
      const window = new BigInt64Array(WINDOW_WORDS);
      this.fold(window, bytes, start, start + 8);
      window[REACH_WORDS] ^= this.value;
      this.fold(window, bytes, start + 8, end);
      this.window = window;
    }
    return this;
  }

  get value(): bigint {
    const { halves, window } = this;
    if (window !== undefined) {
      const rest = window.slice();
      const folded = window.slice().fill(0n, REACH_WORDS);
      for (let at = REACH_WORDS; at < 2 * REACH_WORDS; at++) rest[at] ^= passedTo(folded, at);
      addByTables(halves.fill(0), new Uint8Array(rest.buffer), 8 * REACH_WORDS, this.filledBytes);
    }
    return (BigInt(halves[1] >>> 0) << 32n) | BigInt(halves[0] >>> 0);
  }

  private fold(window: BigInt64Array, bytes: Uint8Array, start: number, end: number): void {
    const windowBytes = new Uint8Array(window.buffer);
    for (let at = start; at < end; ) {
      const takenBytes = Math.min(end - at, windowBytes.length - this.filledBytes);
      copyBytes(bytes, at, at + takenBytes, windowBytes, this.filledBytes);
      at += takenBytes;
      this.filledBytes += takenBytes;
      if (this.filledBytes < windowBytes.length) return;
      for (let word = 0; word < BLOCK_WORDS; word += WORDS_PER_CALL) foldWords(window, REACH_WORDS + word);
      window.copyWithin(0, BLOCK_WORDS);
      this.filledBytes -= 8 * BLOCK_WORDS;
    }
  }
}
