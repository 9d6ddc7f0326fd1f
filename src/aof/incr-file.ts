/** One incr file being written: it frames batches, and holds those that the disk has not taken yet. */
import { ByteWriter } from "../base/byte-writer.js";
import { toBuffer } from "../base/bytes.js";
import type { AppendFile } from "../disk/file-system.js";
import {
  AFTER_MARK,
  type BatchHeader,
  crcInHex,
  crcOfBytes,
  crcOfRange,
  type Excerpt,
  ID_MARK,
  LINK_MARK,
  MAX_HEADER_BYTES,
  putCrc,
  putHeader,
  putText,
  randomId,
} from "./batch-header.js";
import type { ManifestEntry } from "./manifest.js";

const NO_COMMANDS = new Uint8Array(0);
/** The lines before a batch's commands are put together here. */
const head = new Uint8Array(3 * MAX_HEADER_BYTES);
const lead = new Uint8Array(2 * MAX_HEADER_BYTES);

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
  private lastHeader: BatchHeader | undefined = undefined;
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
    if (lastHeader === undefined) return this.start.excerpt;
    const lengthBytes = putHeader(head, lastHeader, offsetBytes);
    return { offsetBytes, lengthBytes, crc: crcOfRange(head, 0, lengthBytes) };
  }

  /** `stamp` is a `#TS` line or nothing. It stands inside the batch, under its checksum. */
  addBatch(stamp: string, commands: Uint8Array): void {
    this.unwritten.bytes(head, 0, this.putHead(stamp, commands));
    this.unwritten.bytes(commands);
  }

  /**
   * Like `addBatch` and `writeOut`, with no copy, while nothing else is unwritten. The bytes before `commands` in their
   * ArrayBuffer must be scratch, as the effect log's are.
   */
  writeBatch(commands: Buffer): void {
    const headBytes = this.putHead("", commands);
    const batch = new Uint8Array(commands.buffer, commands.byteOffset - headBytes, headBytes + commands.length);
    for (let i = 0; i < headBytes; i++) batch[i] = head[i];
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
    this.unwritten.bytes(head, 0, this.putHead("", NO_COMMANDS, previousFileBytes));
    this.dataEndBytes = dataEndBytes;
  }

  /** Says how the file before this one ends. Nothing waits for it to be synced, so no bookmark may lean on it. */
  addHandover({ lengthBytes, lastBatchCrc }: IncrFile): void {
    const { dataEndBytes, lastHeader, lastHeaderBytes } = this;
    this.unwritten.bytes(head, 0, this.putHead(`${AFTER_MARK}${crcInHex(lastBatchCrc)}\r\n`, NO_COMMANDS, lengthBytes));
    this.dataEndBytes = dataEndBytes;
    this.lastHeader = lastHeader;
    this.lastHeaderBytes = lastHeaderBytes;
  }

  /** An empty batch, which is there for what its header says of how much is synced. */
  addSyncLine(previousFileBytes?: number): void {
    const header = { batchCrc: 0, batchBytes: 0, syncedBytes: this.syncedBytes, previousFileBytes };
    this.unwritten.bytes(head, 0, putHeader(head, header, this.lengthBytes));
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

  /** Begins a batch: puts all that goes before its commands into `head`, and returns the length of that. */
  private putHead(lastLine: string, commands: Uint8Array, previousFileBytes?: number): number {
    let leadBytes = putText(lead, putCrc(lead, putText(lead, 0, LINK_MARK), this.lastBatchCrc), "\r\n");
    if (!this.hasWrittenId) leadBytes = putText(lead, leadBytes, `${ID_MARK}${this.id ?? randomId()}\r\n`);
    leadBytes = putText(lead, leadBytes, lastLine);
    const batchCrc = crcOfBytes(commands, crcOfRange(lead, 0, leadBytes));
    const batchBytes = leadBytes + commands.length;
    this.hasWrittenId = true;
    this.lastBatchCrc = batchCrc;
    this.lastHeader = { batchCrc, batchBytes, syncedBytes: this.syncedBytes, previousFileBytes };
    this.lastHeaderBytes = this.lengthBytes;
    const headerBytes = putHeader(head, this.lastHeader, this.lastHeaderBytes);
    for (let i = 0; i < leadBytes; i++) head[headerBytes + i] = lead[i];
    this.dataEndBytes = this.lastHeaderBytes + headerBytes + batchBytes;
    return headerBytes + leadBytes;
  }
}
