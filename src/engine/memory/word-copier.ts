import { MAX_WORD_COPY_BYTES } from "../../base/byte-writer.js";
import { copyBytes } from "../../base/bytes.js";

/** Below this a loop over bytes is as quick. */
const MIN_WORD_COPY_BYTES = 12;
/** The last source is kept alive, so it must not be large. */
const MAX_SOURCE_BYTES = 8 * 1024 * 1024;

/** From here on, the view that `set` needs is quicker to make than the words are to copy. */
const MAX_LOOPED_WORDS = 64;

/** Copies between two slots, which start on words. Up to three bytes after the copy may be overwritten. */
export function copyWords(from: Int32Array, start: number, to: Int32Array, at: number, lengthBytes: number): void {
  const count = (lengthBytes + 3) >> 2;
  if (count > MAX_LOOPED_WORDS) to.set(new Int32Array(from.buffer, from.byteOffset + start * 4, count), at);
  else for (let i = 0; i < count; i++) to[at + i] = from[start + i];
}

/** Copies short runs of bytes from anywhere into words, four at a time. It is quick while the source stays the same. */
export class WordCopier {
  private source: Uint8Array = new Uint8Array(0);
  private view = new DataView(this.source.buffer);

  /** `words` lies over `bytes`. Up to three bytes after the copy may be overwritten. */
  copy(source: Uint8Array, start: number, end: number, bytes: Uint8Array, words: Int32Array, at: number): void {
    const lengthBytes = end - start;
    const isSuited = lengthBytes >= MIN_WORD_COPY_BYTES && lengthBytes <= MAX_WORD_COPY_BYTES;
    const isWhole = start === 0 && end === source.length;
    if (!isSuited || isWhole || (source !== this.source && !this.turnTo(source))) {
      copyBytes(source, start, end, bytes, at);
      return;
    }
    const { view } = this;
    let from = start;
    let to = at;
    while (to & 3) bytes[to++] = source[from++];
    let word = to >> 2;
    // V8 works out a mapped array's length anew in each round of a loop, so a round takes four words where it can.
    for (; from + 16 <= end; from += 16, word += 4) {
      words[word] = view.getInt32(from, true);
      words[word + 1] = view.getInt32(from + 4, true);
      words[word + 2] = view.getInt32(from + 8, true);
      words[word + 3] = view.getInt32(from + 12, true);
    }
    for (; from + 4 <= end; from += 4) words[word++] = view.getInt32(from, true);
    if (from < end) words[word] = view.getInt32(end - 4, true) >>> ((4 - (end - from)) << 3);
  }

  private turnTo(source: Uint8Array): boolean {
    if (source.length > MAX_SOURCE_BYTES) return false;
    this.source = source;
    this.view = new DataView(source.buffer, source.byteOffset, source.length);
    return true;
  }
}
