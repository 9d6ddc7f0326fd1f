import { type FileHandle, open } from "node:fs/promises";
import type { FileResult } from "tmp-promise";
import * as lazyTmp from "tmp-promise";
import type { ByteSink } from "./byte-flow.js";

const CHUNK_BYTES = 1024 * 1024;

/** A private temporary file, for the items of a collection whose count must be written before them. */
export class Spool {
  private constructor(
    private readonly temporary: FileResult,
    private readonly handle: FileHandle,
  ) {}

  static async create(): Promise<Spool> {
    const temporary = await lazyTmp.file({ prefix: "ebbdb", discardDescriptor: true });
    return new Spool(temporary, await open(temporary.path, "a+"));
  }

  append(bytes: Uint8Array): Promise<void> {
    return this.handle.appendFile(bytes);
  }

  async copyTo(sink: ByteSink): Promise<void> {
    const buffer = Buffer.allocUnsafeSlow(CHUNK_BYTES);
    for (let position = 0; ; ) {
      const { bytesRead } = await this.handle.read(buffer, 0, CHUNK_BYTES, position);
      if (bytesRead === 0) return;
      await sink(buffer.subarray(0, bytesRead));
      position += bytesRead;
    }
  }

  async remove(): Promise<void> {
    await this.handle.close();
    await this.temporary.cleanup();
  }
}
