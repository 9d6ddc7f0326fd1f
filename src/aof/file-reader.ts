/**
 * The commands of one AOF file, from chunks of any size.
 *
 * Invariant: no command of a batch comes out before the whole batch has passed its checksum. At the first bad byte the
 * commands stop, and the rest of the file is only searched for evidence.
 */
import { quoteBytes } from "../base/bytes.js";
import { RespError, type RespItem, RespReader } from "../resp/reader.js";
import {
  AFTER_MARK,
  crcOfBytes,
  ID_LINE_BYTES,
  ID_MARK,
  LINK_LINE_BYTES,
  LINK_MARK,
  MAX_HEADER_BYTES,
  type ParsedHeader,
  readCrc,
  readHeader,
  resemblesHeader,
  startsWith,
} from "./batch-header.js";
import { JOINED_LINE, judgeBadBatch, MARGIN_BYTES, TIME_STAMP } from "./foreign-writes.js";
import { type BadBatch, isStartOfResp, LookAhead } from "./look-ahead.js";

export type AofItem = "command" | "annotation";

export interface Fault {
  readonly offsetBytes: number;
  readonly problem: string;
  /** Whether the file merely ends too soon. */
  readonly isShort: boolean;
  /** For a batch that fails its checksum, where its header says that it ends. */
  readonly batchEndBytes?: number;
}

/** The last batch that is not empty, which the next one names. */
export interface ChainEnd {
  readonly batchCrc: number;
  /** Where its header lies. */
  readonly offsetBytes: number;
  readonly headerBytes: number;
  /** Whether it names the one before, as from format 3. Only then does it stand for the whole file. */
  readonly isLinked: boolean;
}

/** Redis's limit for an annotation. */
const LIMITS = { maxLineBytes: 1023 };
const ANNOTATION = /^#[\t -~\x80-\xff]*$/;

/** What editors, shells and version control do to a file that they take for text. No crash leaves these. */
const SIGNS_OF_EDITING = [
  { sign: /^\xef\xbb\xbf[*#]/, problem: "the file has a byte-order mark" },
  {
    sign: /^(?:\xff\xfe|\xfe\xff)?\0{0,3}[*#]\0{1,3}[\dCT]\0{1,3}[\r\n\dRS]/,
    problem: "the file is in UTF-16 or UTF-32",
  },
  {
    sign: /^(?:#[\w:]+[\r\n]{1,3})*(?:\*\d+(?:\n|\r|\r\r\n)\$\d|#CRC:[\da-f:]+(?:\n|\r|\r\r\n)#PREV)/,
    problem: "the file's lines do not end in CRLF",
  },
];

/** A plain view is several times as quick to make as a Buffer's. */
const crcOfBatch = ({ bytes, end }: RespReader, batchBytes: number): number =>
  crcOfBytes(new Uint8Array(bytes.buffer, bytes.byteOffset + end, batchBytes));

export class FileReader {
  /** Holds the current item. */
  readonly resp: RespReader;
  db = 0;
  /** From the last `#TS` line. */
  timeMs: number | undefined = undefined;
  /** Where the MULTI that is open starts. */
  transactionStartBytes: number | undefined = undefined;
  /** How much of the file has been pushed, with the preamble. */
  sizeBytes: number;
  /** The end of the last whole command, transaction or batch: where a torn tail is cut. */
  keptBytes: number;
  /** Whether the last item before `keptBytes` is a header that calls everything before it synced. */
  endsWithSyncLine = false;
  verifiedBatches = 0;
  unverifiedCommands = 0;
  /** What a header gave as the length of the file before this one. */
  previousFileBytes: number | undefined = undefined;
  /** The first broken header that we went past, because whole commands follow it. */
  brokenHeaderBytes: number | undefined = undefined;
  fault: Fault | undefined = undefined;
  /** Whether the fault shows that the file was converted as text, or put together from two. */
  wasEdited = false;
  /** As it stands at `keptBytes`. */
  keptChainEnd: ChainEnd | undefined = undefined;
  /** Whether the last item before `keptBytes` is outside any batch, as Redis writes them. */
  endsUnverified = false;
  /** From the batch at the file's very start: "" if that has none, as before format 3. */
  fileId: string | undefined = undefined;
  /** What an `#AFTER` line gave as the last CRC of the file before this one. */
  previousFileCrc: number | undefined = undefined;

  private chainEnd: ChainEnd | undefined = undefined;
  private headerSyncedBytes = 0;
  private batchEndBytes = 0;
  private unchecked: { readonly header: ParsedHeader; readonly offsetBytes: number } | undefined = undefined;
  /** Whether the last thing read was in a batch, so that a header would tell us if what follows had been synced. */
  private isInOurWriting = false;
  private lookAhead: LookAhead | undefined = undefined;
  private hasEnded = false;

  /** With `skipsBatches` it only checks them, and gives none of their commands. */
  constructor(
    startBytes: number,
    private readonly skipsBatches = false,
  ) {
    this.resp = new RespReader(LIMITS, startBytes);
    this.sizeBytes = this.keptBytes = startBytes;
  }

  /** The most that any header so far calls synced. */
  get syncedBytes(): number {
    return Math.max(this.headerSyncedBytes, this.lookAhead?.syncedBytes ?? 0);
  }

  /** Whether the fault is in the middle of what Redis wrote, where no header speaks for or against it. */
  get hasCommandsAfterFault(): boolean {
    return !this.isInOurWriting && this.fault?.isShort === false && this.lookAhead?.hasCommands === true;
  }

  /** Whether what was written behind the fault has moved. */
  get hasMovedData(): boolean {
    return this.lookAhead?.hasMovedHeader === true;
  }

  push(chunk: Uint8Array): void {
    this.sizeBytes += chunk.length;
    try {
      if (this.lookAhead === undefined) this.resp.push(chunk);
    } catch (error) {
      this.failWith(error);
    }
    this.lookAhead?.push(chunk);
  }

  /** Says that nothing more will come. Go on calling `next` afterwards. */
  end(): void {
    this.hasEnded = true;
  }

  next(): AofItem | undefined {
    while (this.fault === undefined && (this.unchecked === undefined || this.checkBatch())) {
      let item: RespItem | undefined;
      try {
        item = this.resp.next();
      } catch (error) {
        return this.failWith(error);
      }
      if (item === "command") return this.takeCommand();
      if (item === undefined) return this.hasEnded ? this.checkEnd() : undefined;
      if (this.takeLine()) return "annotation";
    }
    return undefined;
  }

  private takeCommand(): AofItem | undefined {
    const { resp } = this;
    if (resp.argCount === 0) return this.fail("a command has no name");
    if (resp.offsetBytes >= this.batchEndBytes) {
      this.unverifiedCommands++;
      this.isInOurWriting = false;
    }
    if (resp.argCount === 2 && resp.argIs(0, "SELECT")) {
      if (/^\d{1,9}$/.test(resp.arg(1))) this.db = Number(resp.arg(1));
    } else if (resp.argCount === 1) {
      if (resp.argIs(0, "MULTI")) this.transactionStartBytes ??= resp.offsetBytes;
      else if (resp.argIs(0, "EXEC") || resp.argIs(0, "DISCARD")) this.transactionStartBytes = undefined;
    }
    this.keepIfWhole(false);
    return "command";
  }

  /** Returns whether the line is an annotation to show. */
  private takeLine(): boolean {
    const { resp } = this;
    const { offsetBytes } = resp;
    const header = readHeader(resp.bytes, resp.argStart(0), resp.argEnd(0), offsetBytes);
    if (header !== undefined) {
      this.takeHeader(header, offsetBytes);
      return true;
    }
    const line = resp.arg(0);
    const seconds = TIME_STAMP.exec(line)?.[1];
    const joined = seconds === undefined ? JOINED_LINE.exec(line)?.[1] : undefined;
    if (seconds !== undefined) this.timeMs = Number(seconds) * 1000;
    else if (joined !== undefined) this.resumeAt(line.length - joined.length);
    else if (line.startsWith(AFTER_MARK) && this.isInOurWriting && offsetBytes < this.batchEndBytes) {
      this.previousFileCrc ??= Number.parseInt(line.slice(AFTER_MARK.length), 16);
    } else if (resemblesHeader(line)) this.fail("a #CRC line is broken");
    else if (line.startsWith("#") && !ANNOTATION.test(line)) this.fail("a comment line holds control bytes");
    else if (!line.startsWith("#")) this.failAtStrayByte();
    if (joined !== undefined || this.fault !== undefined) return false;
    this.keepIfWhole(false);
    return true;
  }

  private takeHeader(header: ParsedHeader, offsetBytes: number): void {
    this.unchecked = { header, offsetBytes };
    // A header at the wrong offset, as in files that were joined, still vouches for its batch and for nothing else.
    this.isInOurWriting = header.isAuthentic;
    if (!header.isAuthentic) return;
    this.headerSyncedBytes = Math.max(this.headerSyncedBytes, header.syncedBytes);
    this.previousFileBytes ??= header.previousFileBytes;
  }

  /** Returns false while the batch has not all arrived, or if it is bad. */
  private checkBatch(): boolean {
    const { resp } = this;
    const { header, offsetBytes } = this.unchecked as NonNullable<FileReader["unchecked"]>;
    const isAllThere = resp.unreadBytes >= header.batchBytes;
    if (isAllThere && crcOfBatch(resp, header.batchBytes) === header.batchCrc) {
      this.unchecked = undefined;
      return this.enterBatch(header, offsetBytes);
    }
    if (!this.hasEnded && resp.unreadBytes < header.batchBytes + MARGIN_BYTES) {
      resp.keep();
      return false;
    }
    this.unchecked = undefined;
    const verdict = judgeBadBatch(resp.unread(), header.batchBytes);
    if (verdict !== "ours") this.isInOurWriting = false;
    this.chainEnd = undefined;
    const endBytes = resp.endOffsetBytes + header.batchBytes;
    const batch = header.isAuthentic
      ? { endBytes, isCutShort: !isAllThere && isStartOfResp(resp.unread()) }
      : undefined;
    if (verdict === "continued") this.brokenHeaderBytes ??= offsetBytes;
    else if (!isAllThere) this.stop({ offsetBytes, problem: "the file ends inside a batch", isShort: true }, batch);
    else {
      const problem = `the batch of ${header.batchBytes} bytes that starts here fails its checksum`;
      this.stop({ offsetBytes, problem, isShort: false, batchEndBytes: endBytes }, batch);
    }
    return verdict === "continued";
  }

  /** For a batch that has passed its checksum. Returns false if it follows another batch than the one before it. */
  private enterBatch(header: ParsedHeader, offsetBytes: number): boolean {
    const { resp, chainEnd } = this;
    const { batchCrc, batchBytes, isAuthentic } = header;
    const startBytes = resp.endOffsetBytes;
    const endBytes = startBytes + batchBytes;
    const link = this.takeLead(LINK_MARK, LINK_LINE_BYTES, endBytes);
    if (link !== undefined && chainEnd && isAuthentic && readCrc(resp.bytes, link) !== chainEnd.batchCrc) {
      const problem = "the batch that starts here comes from a copy of this log that went another way";
      this.stop({ offsetBytes, problem, isShort: false });
      this.wasEdited = true;
      return false;
    }
    const id = this.takeLead(ID_MARK, ID_LINE_BYTES, endBytes);
    if (offsetBytes === 0 && isAuthentic)
      this.fileId = id === undefined ? "" : resp.bytes.latin1Slice(id, resp.end - 2);
    if (batchBytes > 0) {
      this.chainEnd = { batchCrc, offsetBytes, headerBytes: startBytes - offsetBytes, isLinked: link !== undefined };
    }
    this.verifiedBatches++;
    this.batchEndBytes = endBytes;
    if (!isAuthentic) this.brokenHeaderBytes ??= offsetBytes;
    if (this.skipsBatches) resp.end += endBytes - resp.endOffsetBytes;
    this.keepIfWhole(isAuthentic && header.syncedBytes === offsetBytes);
    return true;
  }

  /** If the batch goes on with such a line, steps over it and gives the position of its value. */
  private takeLead(mark: string, lineBytes: number, batchEndBytes: number): number | undefined {
    const { resp } = this;
    const { bytes, end } = resp;
    if (resp.endOffsetBytes + lineBytes > batchEndBytes || !startsWith(bytes, end, mark)) return undefined;
    resp.end += lineBytes;
    return end + mark.length;
  }

  /** Reads the end of the current line again, as the start of what follows. */
  private resumeAt(column: number): void {
    this.brokenHeaderBytes ??= this.resp.offsetBytes;
    this.isInOurWriting = false;
    this.resp.end = this.resp.start + column;
  }

  private keepIfWhole(isSyncLine: boolean): void {
    const { endOffsetBytes } = this.resp;
    if (this.transactionStartBytes !== undefined || endOffsetBytes < this.batchEndBytes) return;
    this.keptBytes = endOffsetBytes;
    this.endsWithSyncLine = isSyncLine;
    this.keptChainEnd = this.chainEnd;
    this.endsUnverified = endOffsetBytes > this.batchEndBytes;
  }

  private checkEnd(): undefined {
    const first = this.resp.unread().toString("latin1", 0, 1);
    if (first === "*") return this.fail("the file ends inside a command", true);
    if (first === "#") return this.fail("the file ends inside a comment line", true);
    if (first !== "") return this.failAtStrayByte();
    const offsetBytes = this.transactionStartBytes;
    if (offsetBytes !== undefined) this.stop({ offsetBytes, problem: "a MULTI has no EXEC", isShort: true });
    return undefined;
  }

  private failWith(error: unknown): undefined {
    if (!(error instanceof RespError)) throw error;
    const first = this.resp.unread().toString("latin1", 0, 1);
    if (first === "*") return this.fail(`the command that starts here is broken: ${error.message}`);
    return first === "#" ? this.fail("a comment line is longer than 1023 bytes") : this.failAtStrayByte();
  }

  private failAtStrayByte(): undefined {
    const { bytes, start } = this.resp;
    return this.fail(`expected '*' to start a command, and found ${quoteBytes(bytes.latin1Slice(start, start + 1))}`);
  }

  private fail(problem: string, isShort = false): undefined {
    this.stop({ offsetBytes: this.resp.offsetBytes, problem, isShort });
    return undefined;
  }

  private stop(fault: Fault, batch?: BadBatch): void {
    const { resp } = this;
    const rest = resp.bytes.subarray(resp.start, resp.end + resp.unreadBytes);
    const text = rest.toString("latin1", 0, MAX_HEADER_BYTES);
    const editing = SIGNS_OF_EDITING.find(({ sign }) => sign.test(text));
    this.fault = editing
      ? { ...fault, problem: `${editing.problem}, as if it was saved as text`, isShort: false }
      : fault;
    this.wasEdited = editing !== undefined;
    this.lookAhead = new LookAhead(resp.offsetBytes, batch);
    this.lookAhead.push(rest);
  }
}

/** Reads `chunks`, which begin at `startBytes` of a file, only to check its batches. */
export function checkBatches(chunks: Iterable<Uint8Array>, startBytes = 0): FileReader {
  const reader = new FileReader(startBytes, true);
  for (const chunk of chunks) {
    reader.push(chunk);
    while (reader.next());
  }
  reader.end();
  while (reader.next());
  return reader;
}
