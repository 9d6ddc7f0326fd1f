import { ByteWriter } from "../../base/byte-writer.js";
import type { ByteString } from "../../base/bytes.js";
import { writeStdout } from "./terminal.js";

const FLUSH_BYTES = 256 * 1024;

/** Gathers small writes into large ones. Encoders may write into `pending` and then call `flushIfFull`. */
export class Output {
  readonly pending = new ByteWriter(2 * FLUSH_BYTES);

  /** `emit` must be done with the bytes when it returns. */
  constructor(private readonly emit: (bytes: Buffer) => void) {}

  bytes(bytes: Uint8Array): void {
    this.pending.bytes(bytes);
    this.flushIfFull();
  }

  /** The fast way for ASCII. */
  byteString(bytes: ByteString): void {
    this.pending.byteString(bytes);
    this.flushIfFull();
  }

  /** Writes UTF-8. */
  text(text: string): void {
    const maxBytes = text.length * 3;
    const buffer = this.pending.reserve(maxBytes);
    this.pending.length += buffer.utf8Write(text, this.pending.length, maxBytes);
    this.flushIfFull();
  }

  flushIfFull(): void {
    if (this.pending.length >= FLUSH_BYTES) this.flush();
  }

  flush(): void {
    const bytes = this.pending.view();
    this.pending.reset();
    if (bytes.length > 0) this.emit(bytes);
  }
}

/** What was written before a failure still comes out, ahead of the error's line. */
export async function withStdout<Result>(work: (output: Output) => Promise<Result>): Promise<Result> {
  const output = new Output(writeStdout);
  try {
    return await work(output);
  } finally {
    output.flush();
  }
}
