/** One incr file being written: it frames batches, and holds those that the disk has not taken yet. */
import { ByteWriter } from "../base/byte-writer.js";
import { toBuffer } from "../base/bytes.js";
import type { AppendFile } from "../disk/file-system.js";
import { crcOfBytes, crcOfText, formatHeader } from "./batch-header.js";
import type { ManifestEntry } from "./manifest.js";

const NO_COMMANDS = new Uint8Array(0);

/** An empty batch whose line fails its own checksum. Whoever loads such a line rewrites the log before appending. */
const DISTRUST_LINE = toBuffer("#CRC:00000000:0:0:00000000\r\n");

/**
 * After a failed fsync, reads may still give bytes that will never reach the disk, and the next process could not know.
 * This line is visible for as long as they are, and stops it from building on them.
 */
export function markUntrusted(file: AppendFile): void {
  try {
    file.append(DISTRUST_LINE);
  } catch {
    // The disk takes nothing at all, and the rewrite that we keep trying is the only remedy left.
  }
}

/** The checksum of a stretch of a file. */
export interface Excerpt {
  readonly offsetBytes: number;
  readonly lengthBytes: number;
  readonly crc: number;
}

export class IncrFile {
  /** Where the last batch with commands ends. Only bytes before this ever call for an fsync. */
  dataEndBytes = 0;
  /** What headers may call synced. */
  syncedBytes = 0;
  /** Room for a full drain of the effects, so that it is not made anew for each. */
  private readonly unwritten = new ByteWriter(160 * 1024);
  private hasPartialWrite = false;
  private lastHeader = "";
  private lastHeaderBytes = 0;

  constructor(
    readonly entry: ManifestEntry,
    readonly file: AppendFile,
    public writtenBytes: number,
    /** Of the bytes that the file already had. */
    private readonly oldExcerpt?: Excerpt,
  ) {}

  get unwrittenBytes(): number {
    return this.unwritten.length;
  }

  /** With what is still to be written. */
  get lengthBytes(): number {
    return this.writtenBytes + this.unwritten.length;
  }

  /** The header of the last batch of commands, which stands for that batch and its place. */
  get excerpt(): Excerpt | undefined {
    const { lastHeader, lastHeaderBytes: offsetBytes } = this;
    return lastHeader === ""
      ? this.oldExcerpt
      : { offsetBytes, lengthBytes: lastHeader.length, crc: crcOfText(lastHeader) };
  }

  /** `stamp` is a `#TS` line or nothing. It stands inside the batch, under its checksum. */
  addBatch(stamp: string, commands: Uint8Array): void {
    this.lastHeaderBytes = this.lengthBytes;
    this.lastHeader = this.frame(stamp, commands, undefined);
    this.dataEndBytes = this.lengthBytes;
  }

  /** An empty batch, which is there for what its header says of how much is synced. */
  addSyncLine(previousFileBytes?: number): void {
    this.frame("", NO_COMMANDS, previousFileBytes);
  }

  /** If it throws, the bytes are kept, and the next call writes them at the same offset. */
  writeOut(): void {
    const { unwritten } = this;
    if (unwritten.length === 0) return;
    this.undoPartialWrite();
    try {
      this.file.append(unwritten.view());
    } catch (error) {
      this.hasPartialWrite = true;
      try {
        this.undoPartialWrite();
      } catch {
        // Until the next try manages it, the file has a torn tail, which recovery cuts.
      }
      throw error;
    }
    this.writtenBytes += unwritten.length;
    unwritten.reset();
  }

  /** Nothing is written after this. The length goes on counting the file's every byte, since a dump's bookmark relies on it. */
  distrust(): void {
    markUntrusted(this.file);
    this.writtenBytes += DISTRUST_LINE.length;
  }

  private undoPartialWrite(): void {
    if (this.hasPartialWrite) this.file.truncate(this.writtenBytes);
    this.hasPartialWrite = false;
  }

  /** Returns the header. */
  private frame(stamp: string, commands: Uint8Array, previousFileBytes: number | undefined): string {
    const batchCrc = crcOfBytes(commands, crcOfText(stamp));
    const batchBytes = stamp.length + commands.length;
    const header = { batchCrc, batchBytes, syncedBytes: this.syncedBytes, previousFileBytes };
    const line = formatHeader(header, this.lengthBytes);
    this.unwritten.byteString(line + stamp);
    this.unwritten.bytes(commands);
    return line;
  }
}
