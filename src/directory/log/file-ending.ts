import { copyBytes } from "../../base/bytes.js";

export const ENDING_BYTES = 256;

/** The last bytes written to a file, as far as they are known. Every append comes by here, so it allocates no buffer. */
export class FileEnding {
  private readonly kept = new Uint8Array(ENDING_BYTES);
  private lengthBytes = 0;

  get bytes(): Uint8Array {
    return this.kept.subarray(ENDING_BYTES - this.lengthBytes);
  }

  add(written: Uint8Array): void {
    const addedBytes = Math.min(written.length, ENDING_BYTES);
    this.kept.copyWithin(0, addedBytes);
    copyBytes(written, written.length - addedBytes, written.length, this.kept, ENDING_BYTES - addedBytes);
    this.lengthBytes = Math.min(this.lengthBytes + addedBytes, ENDING_BYTES);
  }

  forget(): void {
    this.lengthBytes = 0;
  }
}
