/** Takes exact numbers of bytes from a stream of chunks, or looks at them without taking them. */
export class ChunkReader {
  /** How many bytes have been taken. */
  offsetBytes = 0;
  private held: Buffer = Buffer.alloc(0);
  /** A failure of the source that waits until the bytes before it have been taken. */
  private failure: unknown = undefined;
  private readonly source: AsyncIterator<Buffer>;

  constructor(chunks: AsyncIterable<Buffer>) {
    this.source = chunks[Symbol.asyncIterator]();
  }

  /** Gives fewer bytes only at the end of the stream, or just before its failure. */
  async peek(lengthBytes: number): Promise<Buffer> {
    const pieces = [this.held];
    for (let total = this.held.length; total < lengthBytes; ) {
      const next = await this.source.next().catch((error) => {
        this.failure = error;
      });
      if (next === undefined || next.done) break;
      pieces.push(next.value);
      total += next.value.length;
    }
    if (pieces.length > 1) this.held = Buffer.concat(pieces);
    if (this.held.length === 0 && this.failure !== undefined) throw this.failure;
    return this.held.subarray(0, lengthBytes);
  }

  async take(lengthBytes: number): Promise<Buffer> {
    const bytes = await this.peek(lengthBytes);
    if (bytes.length < lengthBytes && this.failure !== undefined) throw this.failure;
    this.held = this.held.subarray(bytes.length);
    this.offsetBytes += bytes.length;
    return bytes;
  }

  /** Everything that has not been taken. */
  async *rest(): AsyncGenerator<Buffer> {
    try {
      if (this.held.length > 0) yield await this.take(this.held.length);
      if (this.failure !== undefined) throw this.failure;
      for (let next = await this.source.next(); !next.done; next = await this.source.next()) yield next.value;
    } finally {
      await this.close();
    }
  }

  async close(): Promise<void> {
    await this.source.return?.();
  }
}
