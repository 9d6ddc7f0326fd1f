/** One incr file being written: it frames batches, and holds those that the disk has not taken yet. */
import { ByteWriter } from "../base/byte-writer.js";
import { toBuffer } from "../base/bytes.js";
import type { AppendFile } from "../disk/file-system.js";
import {
  AFTER_MARK,
  crcInHex,
  crcOfBytes,
  crcOfText,
  type Excerpt,
  formatHeader,
  ID_MARK,
  LINK_MARK,
  randomId,
} from "./batch-header.js";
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

/** What a file already holds when it is opened for more. */
export interface IncrStart {
  readonly lengthBytes: number;
  /** Of its last batch that is not empty. */
  readonly lastBatchCrc: number;
  readonly excerpt: Excerpt | undefined;
}

const EMPTY: IncrStart = { lengthBytes: 0, lastBatchCrc: 0, excerpt: undefined };

export class IncrFile {
  writtenBytes: number;
  /** Where the last batch with commands ends. Only bytes before this ever call for an fsync. */
  dataEndBytes: number;
  /** What headers may call synced. */
  syncedBytes: number;
  private readonly unwritten = new ByteWriter(160 * 1024);
  private lastBatchCrc: number;
  /** Each run writes an id, so that two copies differ from there on even where a checksum does not see Redis's writes. */
  private hasWrittenId = false;
  private hasPartialWrite = false;
  private lastHeader = "";
  private lastHeaderBytes = 0;

  constructor(
    readonly entry: ManifestEntry,
    readonly file: AppendFile,
    private readonly start = EMPTY,
    /** For a new file, whose base names it. */
    readonly id?: string,
  ) {
    this.writtenBytes = this.dataEndBytes = this.syncedBytes = start.lengthBytes;
    this.lastBatchCrc = start.lastBatchCrc;
  }

  get unwrittenBytes(): number {
    return this.unwritten.length;
  }

  /** With what is still to be written. */
  get lengthBytes(): number {
    return this.writtenBytes + this.unwritten.length;
  }

  /** The header of the last batch of commands, which stands for the whole file up to there. */
  get excerpt(): Excerpt | undefined {
    const { lastHeader, lastHeaderBytes: offsetBytes } = this;
    return lastHeader === ""
      ? this.start.excerpt
      : { offsetBytes, lengthBytes: lastHeader.length, crc: crcOfText(lastHeader) };
  }

  /** `stamp` is a `#TS` line or nothing. It stands inside the batch, under its checksum. */
  addBatch(stamp: string, commands: Uint8Array): void {
    this.unwritten.byteString(this.beginBatch(stamp, commands));
    this.unwritten.bytes(commands);
  }

  /** Like `addBatch` and `writeOut`, with no copy. The bytes before `commands` in their ArrayBuffer must be scratch. */
  writeBatch(commands: Buffer): void {
    const head = this.beginBatch("", commands);
    const { buffer, byteOffset, length } = commands;
    if (this.unwritten.length > 0 || head.length > byteOffset) {
      this.unwritten.byteString(head);
      this.unwritten.bytes(commands);
      this.writeOut();
      return;
    }
    const batch = new Uint8Array(buffer, byteOffset - head.length, head.length + length);
    for (let i = 0; i < head.length; i++) batch[i] = head.charCodeAt(i);
    try {
      this.append(batch);
    } catch (error) {
      this.unwritten.bytes(batch);
      throw error;
    }
  }

  /** A batch with nothing but this run's id. The caller syncs it. */
  addId(previousFileBytes?: number): void {
    const { dataEndBytes } = this;
    this.unwritten.byteString(this.beginBatch("", NO_COMMANDS, previousFileBytes));
    this.dataEndBytes = dataEndBytes;
  }

  /** Says how the file before this one ends. */
  addHandover({ lengthBytes, lastBatchCrc }: IncrFile): void {
    const lead = this.leadOf(`${AFTER_MARK}${crcInHex(lastBatchCrc)}\r\n`);
    this.lastBatchCrc = crcOfText(lead);
    this.unwritten.byteString(this.headerOf(this.lastBatchCrc, lead.length, lengthBytes) + lead);
  }

  /** An empty batch, which is there for what its header says of how much is synced. */
  addSyncLine(previousFileBytes?: number): void {
    this.unwritten.byteString(this.headerOf(0, 0, previousFileBytes));
  }

  /** If it throws, the bytes are kept, and the next call writes them at the same offset. */
  writeOut(): void {
    if (this.unwritten.length === 0) return;
    this.append(this.unwritten.view());
    this.unwritten.reset();
  }

  /** Nothing is written after this. The length goes on counting the file's every byte, since a dump's bookmark relies on it. */
  distrust(): void {
    markUntrusted(this.file);
    this.writtenBytes += DISTRUST_LINE.length;
  }

  private append(bytes: Uint8Array): void {
    this.undoPartialWrite();
    try {
      this.file.append(bytes);
    } catch (error) {
      this.hasPartialWrite = true;
      try {
        this.undoPartialWrite();
      } catch {
        // Until the next try manages it, the file has a torn tail, which recovery cuts.
      }
      throw error;
    }
    this.writtenBytes += bytes.length;
  }

  private undoPartialWrite(): void {
    if (this.hasPartialWrite) this.file.truncate(this.writtenBytes);
    this.hasPartialWrite = false;
  }

  /** Returns all that goes before the commands. */
  private beginBatch(stamp: string, commands: Uint8Array, previousFileBytes?: number): string {
    const lead = this.leadOf(stamp);
    const batchBytes = lead.length + commands.length;
    this.lastBatchCrc = crcOfBytes(commands, crcOfText(lead));
    this.lastHeader = this.headerOf(this.lastBatchCrc, batchBytes, previousFileBytes);
    this.lastHeaderBytes = this.lengthBytes;
    this.dataEndBytes = this.lengthBytes + this.lastHeader.length + batchBytes;
    return this.lastHeader + lead;
  }

  private leadOf(lastLine: string): string {
    const idLine = this.hasWrittenId ? "" : `${ID_MARK}${this.id ?? randomId()}\r\n`;
    this.hasWrittenId = true;
    return `${LINK_MARK}${crcInHex(this.lastBatchCrc)}\r\n${idLine}${lastLine}`;
  }

  private headerOf(batchCrc: number, batchBytes: number, previousFileBytes: number | undefined): string {
    return formatHeader({ batchCrc, batchBytes, syncedBytes: this.syncedBytes, previousFileBytes }, this.lengthBytes);
  }
}
