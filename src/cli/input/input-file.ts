/** One file or pipe, opened for reading only, and unpacked if it is compressed. */
import { type FileHandle, open, stat } from "node:fs/promises";
import { isatty } from "node:tty";
import { UsageError } from "../../base/errors.js";
import { ChunkReader } from "../io/chunk-reader.js";
import { type Compression, compressionOfContent, decompress } from "../io/compression.js";
import { fileError } from "../io/failure.js";

/** Small enough that what one chunk unpacks and decodes to stays small too. */
const CHUNK_BYTES = 256 * 1024;
const HEAD_BYTES = 4096;

export class InputFile {
  compression: Compression | undefined = undefined;
  /** The first bytes of the content, to recognise it by. */
  head: Buffer = Buffer.alloc(0);
  /** Bytes taken from the disk or the pipe so far, before unpacking. */
  storedBytesRead = 0;
  private content!: ChunkReader;

  private constructor(
    /** What messages call it. */
    readonly name: string,
    private readonly handle: FileHandle | undefined,
    /** The size when it was opened, which is as far as we read. Undefined for a pipe. */
    readonly sizeBytes: number | undefined,
  ) {}

  /** "-" is standard input. */
  static async open(path: string, name = path): Promise<InputFile> {
    if (path === "-") {
      if (isatty(0)) throw new UsageError("standard input is a terminal. Pipe a file in, or give its path.");
      return new InputFile("standard input", undefined, undefined).start();
    }
    let handle: FileHandle | undefined;
    try {
      handle = await open(path, "r");
      const stats = await handle.stat();
      return await new InputFile(name, handle, stats.isFile() ? stats.size : undefined).start();
    } catch (error) {
      await handle?.close();
      throw fileError("read", path, error);
    }
  }

  /** Whether offsets in the content are offsets in a file, so that `readAt` works. */
  get isSeekable(): boolean {
    return this.sizeBytes !== undefined && this.compression === undefined;
  }

  /** The content, once. A chunk holds until the next is asked for. */
  chunks(): AsyncGenerator<Buffer> {
    return this.isSeekable ? this.reusedChunks() : this.unpackedChunks();
  }

  /** Stored bytes from anywhere, also beyond `sizeBytes`. Fewer at the end of the file; a pipe takes `null`. */
  readAt(offsetBytes: number | null, lengthBytes = CHUNK_BYTES): Promise<Buffer> {
    return this.readInto(Buffer.allocUnsafe(lengthBytes), offsetBytes);
  }

  /** Whether its name now stands for another file or none. */
  async wasReplaced(): Promise<boolean> {
    const [held, named] = await Promise.all([this.handle?.stat(), stat(this.name).catch(() => undefined)]);
    return held?.ino !== named?.ino;
  }

  /** Whether something has appended to the file since we opened it. */
  async hasGrown(): Promise<boolean> {
    return this.sizeBytes !== undefined && (await this.readAt(this.sizeBytes, 1)).length > 0;
  }

  async close(): Promise<void> {
    if (this.handle === undefined) process.stdin.destroy();
    else await this.handle.close();
  }

  private async start(): Promise<this> {
    const stored = new ChunkReader(this.storedChunks());
    this.compression = compressionOfContent(await stored.peek(4));
    this.content =
      this.compression === undefined
        ? stored
        : new ChunkReader(await decompress(this.compression, stored.rest(), this.name));
    // A few bytes settle that it is a log, which may be trickling in through a pipe.
    const isLog = /^(?:\*|#[A-Z]+:)/.test((await this.content.peek(8)).toString("latin1"));
    this.head = Buffer.from(await this.content.peek(isLog && this.sizeBytes === undefined ? 8 : HEAD_BYTES));
    return this;
  }

  private async *unpackedChunks(): AsyncGenerator<Buffer> {
    for await (const chunk of this.content.rest()) {
      for (let at = 0; at < chunk.length; at += CHUNK_BYTES) yield chunk.subarray(at, at + CHUNK_BYTES);
    }
  }

  private async *storedChunks(): AsyncGenerator<Buffer> {
    for await (const chunk of this.handle === undefined ? process.stdin : this.freshChunks()) {
      this.storedBytesRead += chunk.length;
      yield chunk;
    }
  }

  private async *freshChunks(): AsyncGenerator<Buffer> {
    const { sizeBytes } = this;
    for (let at = 0; ; ) {
      const chunk = await (sizeBytes === undefined
        ? this.readAt(null)
        : this.readAt(at, Math.min(CHUNK_BYTES, sizeBytes - at)));
      if (chunk.length === 0) return;
      at += chunk.length;
      yield chunk;
    }
  }

  /** Two buffers take turns, one being read into while the caller works on the other. Fresh ones cost a page fault each 4 KiB. */
  private async *reusedChunks(): AsyncGenerator<Buffer> {
    const buffers = [Buffer.allocUnsafe(CHUNK_BYTES), Buffer.allocUnsafe(CHUNK_BYTES)];
    const readAhead = (): Promise<Buffer> => {
      const at = this.storedBytesRead;
      const read = this.readInto(buffers.reverse()[0].subarray(0, (this.sizeBytes as number) - at), at);
      read.catch(() => {}); // Nobody waits for it if the caller stops early.
      return read;
    };
    this.storedBytesRead = 0;
    for (let chunk = await readAhead(); chunk.length > 0; ) {
      this.storedBytesRead += chunk.length;
      const next = readAhead();
      yield chunk;
      chunk = await next;
    }
  }

  private async readInto(buffer: Buffer, offsetBytes: number | null): Promise<Buffer> {
    try {
      const { bytesRead } = await (this.handle as FileHandle).read(buffer, 0, buffer.length, offsetBytes);
      return buffer.subarray(0, bytesRead);
    } catch (error) {
      throw fileError("read", this.name, error);
    }
  }
}
