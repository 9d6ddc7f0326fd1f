/** The key being looked for, held as 32-bit words so that hashing, comparing and storing it go four bytes at a time. */
import { type ByteString, type RawBuffer, writeByteString } from "../../base/bytes.js";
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
    if (key.length <= MAX_LOOPED_CHARS) this.packChars(key);
    else writeByteString(key, this.reserve(key.length), 0);
    return this.finish(key.length);
  }

  /** Loads the UTF-8 bytes of `text` without making a ByteString of them first. */
  loadText(text: string): this {
    const isPacked = text.length <= MAX_LOOPED_CHARS && this.packChars(text) < 0x80;
    return this.finish(isPacked ? text.length : this.encode(text));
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

  /** Whether the key stands in `words` from index `start`. The caller has compared the lengths. */
  matches(words: Int32Array, start: number): boolean {
    const own = this.words;
    const wholeWords = this.lengthBytes >> 2;
    for (let i = 0; i < wholeWords; i++) if (own[i] !== words[start + i]) return false;
    return (this.lengthBytes & 3) === 0 || own[wholeWords] === tailOf(words, start, this.lengthBytes);
  }

  /** May overwrite up to three bytes after the key. */
  copyTo(words: Int32Array, start: number): void {
    const own = this.words;
    for (let i = 0, count = (this.lengthBytes + 3) >> 2; i < count; i++) words[start + i] = own[i];
  }

  /** Returns the characters ORed together, which tells whether they were all ASCII. */
  private packChars(text: string): number {
    const { words } = this;
    const { length } = text;
    let allBits = 0;
    let at = 0;
    for (; at + 4 <= length; at += 4) {
      const first = text.charCodeAt(at);
      const second = text.charCodeAt(at + 1);
      const third = text.charCodeAt(at + 2);
      const fourth = text.charCodeAt(at + 3);
      allBits |= first | second | third | fourth;
      words[at >> 2] = first | (second << 8) | (third << 16) | (fourth << 24);
    }
    let tail = 0;
    for (; at < length; at++) {
      const char = text.charCodeAt(at);
      allBits |= char;
      tail |= char << (at << 3); // Shifts count modulo 32.
    }
    words[length >> 2] = tail;
    return allBits;
  }

  private encode(text: string): number {
    const maxBytes = text.length * 3 < this.bytes.length ? text.length * 3 : Buffer.byteLength(text);
    return utf8.encodeInto(text, this.reserve(maxBytes)).written;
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
