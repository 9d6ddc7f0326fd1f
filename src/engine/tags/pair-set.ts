/** Pairs of 32-bit integers in order, off the heap: a list of sorted chunks, which split when full and merge when sparse. */

const CHUNK_PAIRS = 256;
const LEAST = -(2 ** 31);

export class PairSet {
  size = 0;
  private readonly chunks: Int32Array[] = [];
  private readonly counts: number[] = [];
  /** Where `seek` stopped. */
  private chunkAt = 0;
  private pairAt = 0;

  /** The least second number, from `from` up, that is paired with `first`. */
  next(first: number, from = LEAST): number | undefined {
    if (this.size === 0) return undefined;
    this.seek(first, from);
    const isAtEnd = this.pairAt === this.counts[this.chunkAt];
    const chunk: Int32Array | undefined = this.chunks[this.chunkAt + Number(isAtEnd)];
    const at = isAtEnd ? 0 : 2 * this.pairAt;
    return chunk?.[at] === first ? chunk[at + 1] : undefined;
  }

  allOf(first: number): number[] {
    const seconds: number[] = [];
    for (let each = this.next(first); each !== undefined; each = this.next(first, each + 1)) seconds.push(each);
    return seconds;
  }

  /** The pair must not be there. */
  add(first: number, second: number): void {
    const { chunks, counts } = this;
    if (chunks.length === 0) this.insertChunk(0, 0);
    this.seek(first, second);
    if (counts[this.chunkAt] === CHUNK_PAIRS) {
      this.insertChunk(this.chunkAt + 1, CHUNK_PAIRS / 2).set(chunks[this.chunkAt].subarray(CHUNK_PAIRS));
      counts[this.chunkAt] = CHUNK_PAIRS / 2;
      this.seek(first, second);
    }
    const at = 2 * this.pairAt;
    const chunk = chunks[this.chunkAt].copyWithin(at + 2, at, 2 * counts[this.chunkAt]++);
    chunk[at] = first;
    chunk[at + 1] = second;
    this.size++;
  }

  /** The pair must be there. */
  delete(first: number, second: number): void {
    const { chunks, counts } = this;
    this.seek(first, second);
    const { chunkAt, pairAt } = this;
    chunks[chunkAt].copyWithin(2 * pairAt, 2 * pairAt + 2, 2 * counts[chunkAt]--);
    this.size--;
    if (counts[chunkAt] > 0) {
      if (chunkAt === 0 || counts[chunkAt - 1] + counts[chunkAt] > CHUNK_PAIRS * 0.75) return;
      chunks[chunkAt - 1].set(chunks[chunkAt].subarray(0, 2 * counts[chunkAt]), 2 * counts[chunkAt - 1]);
      counts[chunkAt - 1] += counts[chunkAt];
    } else if (chunks.length === 1) return;
    chunks.splice(chunkAt, 1);
    counts.splice(chunkAt, 1);
  }

  private insertChunk(at: number, count: number): Int32Array {
    this.chunks.splice(at, 0, new Int32Array(2 * CHUNK_PAIRS));
    this.counts.splice(at, 0, count);
    return this.chunks[at];
  }

  /** Finds the last chunk that begins at or before the pair, and in it the place where the pair is or would be. */
  private seek(first: number, second: number): void {
    const { chunks } = this;
    let low = 0;
    for (let high = chunks.length - 1; low < high; ) {
      const middle = (low + high + 1) >> 1;
      const each = chunks[middle];
      if (each[0] < first || (each[0] === first && each[1] <= second)) low = middle;
      else high = middle - 1;
    }
    const chunk = chunks[low];
    this.chunkAt = low;
    low = 0;
    for (let high = this.counts[this.chunkAt]; low < high; ) {
      const middle = (low + high) >> 1;
      const each = chunk[2 * middle];
      if (each < first || (each === first && chunk[2 * middle + 1] < second)) low = middle + 1;
      else high = middle;
    }
    this.pairAt = low;
  }
}
