/**
 * Reads the files of a log in order, and judges its end: whole, torn or damaged.
 *
 *     reader.beginFile(name);                    // For each file:
 *     reader.push(chunk); while (reader.next()); // for each chunk,
 *     reader.endFile(); while (reader.next());   // and at its end.
 *     reader.finish();
 *
 * The commands of a transaction come out before it is known to close. Apply them only at EXEC.
 */
import { CorruptFileError } from "../base/errors.js";
import type { RespReader } from "../resp/reader.js";
import { type AofItem, type ChainEnd, type Fault, FileReader } from "./file-reader.js";

export interface AofFileOptions {
  /** A base, or a single AOF. Default false. */
  readonly isBase?: boolean;
  /** The offset of the first byte that will be pushed, such as the length of an RDB preamble. Default 0. */
  readonly startBytes?: number;
}

export interface AofProblem extends Fault {
  /** "torn": a crash explains it, and nothing known to be synced is lost by cutting. "damaged": anything else. */
  readonly kind: "torn" | "damaged";
  readonly file: string;
}

export interface AofFileEnding {
  readonly file: string;
  readonly sizeBytes: number;
  /** How much of the file belongs to the whole commands and transactions before any problem. */
  readonly keptBytes: number;
  readonly endsWithSyncLine: boolean;
  /** Whether what is kept ends outside any batch, as where Redis wrote last. */
  readonly endsUnverified: boolean;
  readonly chainEnd: ChainEnd | undefined;
}

export interface AofEnding {
  readonly problem: AofProblem | undefined;
  readonly files: readonly AofFileEnding[];
  /** The first broken `#CRC` line that whole commands follow. They were read; nothing may be appended behind them. */
  readonly brokenHeader: { readonly file: string; readonly offsetBytes: number } | undefined;
  /** Of the last `#TS` line. */
  readonly timeMs: number | undefined;
  readonly verifiedBatches: number;
  /** Commands outside any batch, as Redis writes them. */
  readonly unverifiedCommands: number;
}

interface Part {
  readonly file: string;
  readonly isBase: boolean;
  readonly reader: FileReader;
  /** Set where the next file shows that this one has the wrong length or the wrong end. */
  lengthFault?: Fault;
}

const faultOf = (part: Part): Fault | undefined => part.reader.fault ?? part.lengthFault;

export class AofReader {
  /** The current command's place in the whole log, from 1. SELECT, MULTI and EXEC count. */
  commandNumber = 0;
  /** The current file's name. */
  file = "";
  /** Holds the current command, or as argument 0 the current annotation. */
  resp!: RespReader;
  private current!: FileReader;
  private readonly parts: Part[] = [];
  private earlierTimeMs: number | undefined = undefined;
  /** After a fault, later files are read only for what they say about it. */
  private isPastFault = false;

  /** The selected database. Each file starts in 0. */
  get db(): number {
    return this.current.db;
  }

  /** Unix milliseconds of the last `#TS` line, in this file or an earlier one. */
  get timeMs(): number | undefined {
    return this.current.timeMs ?? this.earlierTimeMs;
  }

  /** True from a MULTI until, and not at, its EXEC. */
  get isInTransaction(): boolean {
    return this.current.transactionStartBytes !== undefined;
  }

  /** Whether a bad byte has stopped the commands. `finish` says what it means once the rest has been pushed. */
  get hasStopped(): boolean {
    return this.isPastFault || this.current.fault !== undefined;
  }

  beginFile(file: string, { isBase = false, startBytes = 0 }: AofFileOptions = {}): void {
    if (this.parts.length > 0) {
      this.isPastFault = this.hasStopped;
      this.earlierTimeMs = this.timeMs;
    }
    this.file = file;
    this.current = new FileReader(startBytes);
    this.resp = this.current.resp;
    this.parts.push({ file, isBase, reader: this.current });
  }

  /** Leave the chunk alone until `next` has returned undefined. */
  push(chunk: Uint8Array): void {
    this.current.push(chunk);
  }

  endFile(): void {
    this.current.end();
  }

  /** Moves to the next item, or returns undefined when more input is needed or there is none. */
  next(): AofItem | undefined {
    for (;;) {
      const item = this.current.next();
      if (item === undefined) return undefined;
      if (this.isPastFault) continue;
      if (item === "command") this.commandNumber++;
      else if (this.findsHole()) continue;
      return item;
    }
  }

  /** Call it when the last file has ended and `next` has returned undefined. */
  finish(): AofEnding {
    const { parts } = this;
    const faultyIndex = parts.findIndex((part) => faultOf(part) !== undefined);
    const read = faultyIndex < 0 ? parts : parts.slice(0, faultyIndex + 1);
    const broken = read.find(({ reader }) => reader.brokenHeaderBytes !== undefined);
    const sum = (count: (reader: FileReader) => number): number =>
      read.reduce((total, { reader }) => total + count(reader), 0);
    return {
      problem: this.findSyncedBrokenHeader() ?? (faultyIndex < 0 ? undefined : this.judge(faultyIndex)),
      files: parts.map(({ file, reader }, index) => ({
        file,
        sizeBytes: reader.sizeBytes,
        keptBytes: index < read.length ? reader.keptBytes : 0,
        endsWithSyncLine: index < read.length && reader.endsWithSyncLine,
        endsUnverified: index < read.length && reader.endsUnverified,
        chainEnd: index < read.length ? reader.keptChainEnd : undefined,
      })),
      brokenHeader: broken && { file: broken.file, offsetBytes: broken.reader.brokenHeaderBytes as number },
      timeMs: parts.length === 0 ? undefined : this.timeMs,
      verifiedBatches: sum((reader) => reader.verifiedBatches),
      unverifiedCommands: sum((reader) => reader.unverifiedCommands),
    };
  }

  /** Power loss can take the end of one incr file at a batch's edge, and keep the start of the next. */
  private findsHole(): boolean {
    const recordedBytes = this.current.previousFileBytes;
    const previous = this.parts.at(-2);
    if (recordedBytes === undefined || previous === undefined || previous.isBase) return false;
    const { sizeBytes, keptChainEnd } = previous.reader;
    const recordedCrc = this.current.previousFileCrc ?? keptChainEnd?.batchCrc;
    if (recordedBytes === sizeBytes && recordedCrc === keptChainEnd?.batchCrc) return false;
    previous.lengthFault = {
      offsetBytes: Math.min(sizeBytes, recordedBytes),
      problem:
        recordedBytes === sizeBytes
          ? "the next file comes from a copy of this log that went another way"
          : `the file has ${sizeBytes} bytes, and the next one says that it had ${recordedBytes}`,
      isShort: sizeBytes < recordedBytes,
    };
    this.isPastFault = true;
    return true;
  }

  private findSyncedBrokenHeader(): AofProblem | undefined {
    for (const { file, reader } of this.parts) {
      const offsetBytes = reader.brokenHeaderBytes;
      if (offsetBytes === undefined || reader.syncedBytes <= offsetBytes) continue;
      return { kind: "damaged", file, offsetBytes, problem: "a #CRC line or its batch is broken", isShort: false };
    }
    return undefined;
  }

  private judge(index: number): AofProblem {
    const part = this.parts[index];
    const later = this.parts.slice(index + 1);
    const fault = faultOf(part) as Fault;
    const isDamage =
      part.reader.syncedBytes > fault.offsetBytes ||
      part.reader.hasCommandsAfterFault ||
      part.reader.hasMovedData ||
      part.reader.wasEdited ||
      (part.reader.fault === undefined && !fault.isShort) ||
      // A base is synced before a manifest lists anything after it, and no crash spoils a first byte.
      (part.isBase && (later.length > 0 || (fault.offsetBytes === 0 && !fault.isShort))) ||
      later.some(({ reader }) => reader.syncedBytes > 0 || reader.unverifiedCommands > 0);
    const isShort = fault.isShort && !part.reader.hasMovedData;
    const problem = isShort === fault.isShort ? fault.problem : "bytes are missing from the batch that starts here";
    return { ...fault, problem, isShort, kind: isDamage ? "damaged" : "torn", file: part.file };
  }
}

export function damageError({ problem, file, offsetBytes }: AofProblem): CorruptFileError {
  const nextStep =
    "This is damage, not the torn end that a crash leaves. Nothing was changed. " +
    "Restore a backup, or run `ebbdb repair` to write a copy of what can be saved.";
  return new CorruptFileError(problem, file, offsetBytes, nextStep);
}
