/**
 * The key being looked for, held as 32-bit words so that hashing, comparing and storing it go four bytes at a time.
 *
 * The hash is HalfSipHash-1-3 (Aumasson and Bernstein) under a secret seed: keys often come from strangers,
 * and a faster unkeyed mixer would let them pile everything into one probe chain.
 */
import { type ByteString, copyBytes, type RawBuffer } from "../../base/bytes.js";
import { CommandError } from "../../base/errors.js";
import { wordsOf } from "../memory/mapped-bytes.js";

/** An entry's header has 24 bits for the length. */
export const MAX_KEY_BYTES = 2 ** 24 - 1;

/** Up to this length, packing characters in a loop beats a call into Node. */
const MAX_LOOPED_CHARS = 40;

export class KeyProbe {
  bytes = Buffer.allocUnsafeSlow(4096) as RawBuffer;
  /** The bytes after the key, up to the end of word `lengthBytes >> 2`, are zero. */
  words: Int32Array = wordsOf(this.bytes);
  lengthBytes = 0;
  hash = 0;

  constructor(
    private readonly seedLow: number,
    private readonly seedHigh: number,
  ) {}

  load(key: ByteString): this {
    if (key.length <= MAX_LOOPED_CHARS) this.packChars(key);
    else this.reserve(key.length).latin1Write(key, 0, key.length);
    return this.finish(key.length);
  }

  /** Loads the UTF-8 bytes of `text` without making a ByteString of them first. */
  loadText(text: string): this {
    if (text.length <= MAX_LOOPED_CHARS && this.packChars(text) < 0x80) return this.finish(text.length);
    const maxBytes = text.length * 3 < this.bytes.length ? text.length * 3 : Buffer.byteLength(text);
    return this.finish(this.reserve(maxBytes).utf8Write(text, 0, maxBytes));
  }

  loadBytes(source: Uint8Array, start: number, end: number): this {
    copyBytes(source, start, end, this.reserve(end - start), 0);
    return this.finish(end - start);
  }

  toByteString(): ByteString {
    return this.bytes.latin1Slice(0, this.lengthBytes);
  }

  /** Whether the key stands in `words` from index `start`. The caller has compared the lengths. */
  matches(words: Int32Array, start: number): boolean {
    const own = this.words;
    const wholeWords = this.lengthBytes >> 2;
    for (let i = 0; i < wholeWords; i++) if (own[i] !== words[start + i]) return false;
    return own[wholeWords] === tailOf(words, start, this.lengthBytes);
  }

  /** May overwrite up to three bytes after the key. */
  copyTo(words: Int32Array, start: number): void {
    const own = this.words;
    for (let i = 0, count = (this.lengthBytes + 3) >> 2; i < count; i++) words[start + i] = own[i];
  }

  hashWords(words: Int32Array, start: number, lengthBytes: number): number {
    const wholeWords = lengthBytes >> 2;
    const lastWord = (lengthBytes << 24) | tailOf(words, start, lengthBytes);
    let v0 = this.seedLow | 0;
    let v1 = this.seedHigh | 0;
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

  /** Returns the characters ORed together, which tells whether they were all ASCII. */
  private packChars(text: string): number {
    const words = this.words;
    let allBits = 0;
    let word = 0;
    for (let i = 0; i < text.length; i++) {
      const char = text.charCodeAt(i);
      allBits |= char;
      word |= char << (i << 3); // Shifts count modulo 32.
      if ((i & 3) === 3) {
        words[i >> 2] = word;
        word = 0;
      }
    }
    words[text.length >> 2] = word;
    return allBits;
  }

  private finish(lengthBytes: number): this {
    this.words[lengthBytes >> 2] = tailOf(this.words, 0, lengthBytes);
    this.lengthBytes = lengthBytes;
    this.hash = this.hashWords(this.words, 0, lengthBytes);
    return this;
  }

  private reserve(lengthBytes: number): RawBuffer {
    if (lengthBytes > MAX_KEY_BYTES) throw new CommandError(`ERR key exceeds the limit of ${MAX_KEY_BYTES} bytes`);
    if (lengthBytes + 4 > this.bytes.length) {
      this.bytes = Buffer.allocUnsafeSlow(2 ** Math.ceil(Math.log2(lengthBytes + 4))) as RawBuffer;
      this.words = wordsOf(this.bytes);
    }
    return this.bytes;
  }
}

/** The last zero to three bytes of a key, as a little-endian word. */
function tailOf(words: Int32Array, start: number, lengthBytes: number): number {
  const tailBits = (lengthBytes & 3) << 3;
  return tailBits === 0 ? 0 : words[start + (lengthBytes >> 2)] & ((1 << tailBits) - 1);
}
