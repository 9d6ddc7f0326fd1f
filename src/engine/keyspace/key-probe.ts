/** The key being looked for, held as 32-bit words so that hashing, comparing and storing it go four bytes at a time. */
import { type ByteString, bytesOfKey, type RawBuffer, writeByteString } from "../../base/bytes.js";
import { CommandError } from "../../base/errors.js";
import { wordsOf } from "../memory/mapped-bytes.js";
import { WordCopier } from "../memory/word-copier.js";
import { type KeyHash, tailOf } from "./key-hash.js";

/** An entry's header has 24 bits for the length. */
export const MAX_KEY_BYTES = 2 ** 24 - 1;

/** Up to this length, packing characters in a loop beats a call into Node. */
const MAX_LOOPED_CHARS = 32;

const utf8 = new TextEncoder();

export class KeyProbe {
  bytes = Buffer.allocUnsafeSlow(4096) as RawBuffer;
  /** The bytes after the key, up to the end of word `lengthBytes >> 2`, are zero. */
  words: Int32Array = wordsOf(this.bytes);
  lengthBytes = 0;
  hash = 0;
  private readonly copier = new WordCopier();

  constructor(readonly keyHash: KeyHash) {}

  load(key: ByteString): this {
    if (key.length <= MAX_LOOPED_CHARS) this.loadChars(key);
    else {
      writeByteString(key, this.reserve(key.length), 0);
      this.finish(key.length);
    }
    return this;
  }

  /** Loads the UTF-8 bytes of `text` without making a ByteString of them first. Throws for an ill-formed key. */
  loadText(text: string): this {
    return text.length <= MAX_LOOPED_CHARS && this.loadChars(text) < 0x80 ? this : this.loadUtf8(text);
  }

  loadBytes(source: Uint8Array, start: number, end: number): this {
    this.copier.copy(source, start, end, this.reserve(end - start), this.words, 0);
    return this.finish(end - start);
  }

  loadWords(source: Int32Array, start: number, lengthBytes: number): this {
    this.reserve(lengthBytes);
    const { words } = this;
    for (let i = 0, count = (lengthBytes + 3) >> 2; i < count; i++) words[i] = source[start + i];
    return this.finish(lengthBytes);
  }

  toByteString(): ByteString {
    return this.bytes.latin1Slice(0, this.lengthBytes);
  }

  /** May overwrite up to three bytes after the key. */
  copyTo(words: Int32Array, start: number): void {
    const own = this.words;
    for (let i = 0, count = (this.lengthBytes + 3) >> 2; i < count; i++) words[start + i] = own[i];
  }

  /** Packs and hashes in one pass. Returns the characters ORed together, which tells whether they were all ASCII. */
  private loadChars(text: string): number {
    const { words, keyHash } = this;
    const { factors } = keyHash;
    const { length } = text;
    let sum = length * factors[0];
    let allBits = 0;
    let at = 0;
    for (; at + 4 <= length; at += 4) {
      const first = text.charCodeAt(at);
      const second = text.charCodeAt(at + 1);
      const third = text.charCodeAt(at + 2);
      const fourth = text.charCodeAt(at + 3);
      const low = first | (second << 8);
      const high = third | (fourth << 8);
      allBits |= first | second | third | fourth;
      words[at >> 2] = low | (high << 16);
      sum += low * factors[(at >> 1) + 1] + high * factors[(at >> 1) + 2];
    }
    let tail = 0;
    for (let i = at; i < length; i++) {
      const char = text.charCodeAt(i);
      allBits |= char;
      tail |= char << (i << 3); // Shifts count modulo 32.
    }
    words[at >> 2] = tail;
    this.lengthBytes = length;
    this.hash = keyHash.ofSum(sum + (tail & 0xffff) * factors[(at >> 1) + 1] + (tail >>> 16) * factors[(at >> 1) + 2]);
    return allBits;
  }

  private loadUtf8(text: string): this {
    const maxBytes = text.length * 3 < this.bytes.length ? text.length * 3 : Buffer.byteLength(text);
    const { written } = utf8.encodeInto(text, this.reserve(maxBytes));
    if (written === text.length || text.isWellFormed()) return this.finish(written);
    return this.load(bytesOfKey(text));
  }

  private finish(lengthBytes: number): this {
    this.words[lengthBytes >> 2] = tailOf(this.words, 0, lengthBytes);
    this.lengthBytes = lengthBytes;
    this.hash = this.keyHash.of(this.words, 0, lengthBytes);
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
