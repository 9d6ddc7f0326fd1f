/** What a policy remembers of keys that have left. Keys are known only by their hash, and being wrong costs only a hit. */
import type { RawBuffer } from "../../../base/bytes.js";
import { mapBytes, unmapBytes, wordsOf } from "../../memory/mapped-bytes.js";
import type { Memory } from "../../memory/memory.js";

/** Half a cache line. All that is known of one key lies in one bucket. */
const BUCKET_WORDS = 8;
const MIN_KEYS = 16;

/** Buckets in proportion to the keys held. When that number has changed much, it starts again, empty. */
export abstract class History {
  protected words: Int32Array = new Int32Array(0);
  /** Until the first write. Meanwhile no page is touched, so a cache that only grows pays nothing for each new size. */
  protected isBlank = true;
  private buffer: RawBuffer | undefined = undefined;
  private plannedKeys = 0;

  constructor(
    private readonly memory: Memory,
    private readonly wordsPerKey: number,
  ) {}

  fit(keyCount: number): void {
    const keys = Math.max(keyCount, MIN_KEYS);
    if (keys <= this.plannedKeys && keys * 2 > this.plannedKeys) return;
    this.dispose();
    this.plannedKeys = Math.ceil(keys * 1.25);
    this.buffer = mapBytes(Math.ceil((this.plannedKeys * this.wordsPerKey) / BUCKET_WORDS) * BUCKET_WORDS * 4);
    this.words = wordsOf(this.buffer);
    this.memory.usedBytes += this.buffer.length;
  }

  dispose(): void {
    if (this.buffer === undefined) return;
    this.memory.usedBytes -= this.buffer.length;
    unmapBytes(this.buffer, this.isBlank ? 0 : this.buffer.length);
    this.isBlank = true;
    this.buffer = undefined;
    this.plannedKeys = 0;
  }

  /** The index of the first word of the hash's bucket. */
  protected bucketOf(hash: number): number {
    return Math.floor(((hash >>> 0) / 2 ** 32) * (this.words.length / BUCKET_WORDS)) * BUCKET_WORDS;
  }
}

/** A 32-bit time for each remembered key. A full bucket forgets its earliest. */
export class Ghosts extends History {
  constructor(memory: Memory, ghostsPerKey: number) {
    super(memory, 2 * ghostsPerKey);
  }

  remember(hash: number, time: number): void {
    const { words } = this;
    const bucket = this.bucketOf(hash);
    let chosen = bucket;
    for (let at = bucket; at < bucket + BUCKET_WORDS && words[chosen] !== 0; at += 2) {
      if (words[at] === 0 || ((words[at + 1] - words[chosen + 1]) | 0) < 0) chosen = at;
    }
    this.isBlank = false;
    words[chosen] = hash | 1;
    words[chosen + 1] = time;
  }

  /** Forgets the key, and returns its time if it had one. */
  recall(hash: number): number | undefined {
    if (this.isBlank) return undefined;
    const { words } = this;
    const bucket = this.bucketOf(hash);
    for (let at = bucket; at < bucket + BUCKET_WORDS; at += 2) {
      if (words[at] !== (hash | 1)) continue;
      words[at] = 0;
      return words[at + 1];
    }
    return undefined;
  }
}
