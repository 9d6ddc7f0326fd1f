/**
 * Looks through what follows a bad byte for signs that it is damage, and not the torn end of the log.
 *
 * A header's checksum covers its offset. One that is right where it stands says how much was synced. One that is right
 * for another offset has been moved, by bytes that were added or taken out before it, which no crash does. We know of
 * two offsets at which a header must once have stood: the end of the bad batch, and each length that is called synced.
 */
import { rawBuffer } from "../base/bytes.js";
import { RespError, RespReader } from "../resp/reader.js";
import { type BatchHeader, MAX_HEADER_BYTES, parseHeader } from "./batch-header.js";
import { LEAD_LINE } from "./foreign-writes.js";

const HEADER_LINE = /(#CRC:[\da-f:]{1,72})\r\n/g;
/** With any line ending, so that a log which was converted as text is not taken for one long torn tail. */
const COMMAND_START = /\*[1-9]\d{0,9}[\r\n]{1,3}\$[1-9]\d?[\r\n]{1,3}[A-Za-z][\w.-]{0,31}[\r\n]/g;
const STEP_BYTES = 1024 * 1024;
/** A header calls a length synced once its fsync is over, so the header that stood there may be this many lines back. */
const REMEMBERED_LINES = 1024;
/** Bounds the work on a file that is full of imitations. */
const MAX_SEARCHES = 256;

export interface BadBatch {
  /** Where its header says that it ends. */
  readonly endBytes: number;
  /** Whether it is sound up to the file's end. Then a header in it is part of a value, which may hold another log. */
  readonly isCutShort: boolean;
}

/** Whether the bytes could be the start of a batch: commands after its comment lines. */
export function isStartOfResp(bytes: Buffer): boolean {
  const resp = new RespReader();
  try {
    resp.push(bytes);
    for (let item = resp.next(); item !== undefined; item = resp.next()) {
      if (item === "line" && resp.offsetBytes > 0 && !LEAD_LINE.test(resp.arg(0))) return false;
    }
    return true;
  } catch (error) {
    if (error instanceof RespError) return false;
    throw error;
  }
}

export class LookAhead {
  /** The most that any authentic header calls synced. */
  syncedBytes = 0;
  /** Whether a header that was written behind the bad byte now stands somewhere else. */
  hasMovedHeader = false;
  /** Whether a command starts anywhere after the first byte. */
  hasCommands = false;
  /** The end of the last chunk, since what we look for may lie across two. */
  private overlap = "";
  private endBytes: number;
  private readonly recentLines: string[] = [];
  private readonly searchedOffsets = new Set<number>();

  /** `batch` is given where the fault is a bad batch. */
  constructor(
    private readonly startBytes: number,
    private readonly batch?: BadBatch,
  ) {
    this.endBytes = startBytes;
  }

  push(chunk: Uint8Array): void {
    for (let at = 0; at < chunk.length; at += STEP_BYTES) {
      this.search(rawBuffer(chunk).latin1Slice(at, Math.min(at + STEP_BYTES, chunk.length)));
    }
  }

  private search(fresh: string): void {
    const text = this.overlap + fresh;
    const textStartBytes = this.endBytes - this.overlap.length;
    for (const { 1: line, index } of text.matchAll(HEADER_LINE)) {
      const header = parseHeader(line, textStartBytes + index);
      if (header?.isAuthentic) this.syncedBytes = Math.max(this.syncedBytes, header.syncedBytes);
      else if (header !== undefined && !this.hasMovedHeader) this.hasMovedHeader = this.wasMoved(line, header);
    }
    COMMAND_START.lastIndex = textStartBytes === this.startBytes ? 1 : 0;
    this.hasCommands ||= COMMAND_START.test(text);
    this.overlap = text.slice(-MAX_HEADER_BYTES);
    this.endBytes += fresh.length;
  }

  private wasMoved(line: string, { syncedBytes }: BatchHeader): boolean {
    const { batch, recentLines, searchedOffsets } = this;
    const stoodAt = (text: string, offsetBytes: number): boolean =>
      parseHeader(text, offsetBytes)?.isAuthentic === true;
    if (batch !== undefined && stoodAt(line, batch.endBytes)) return true;
    if (batch?.isCutShort) return false;
    if (recentLines.push(line) > REMEMBERED_LINES) recentLines.shift();
    if (syncedBytes <= this.startBytes || syncedBytes < (batch?.endBytes ?? 0)) return false;
    if (stoodAt(line, syncedBytes)) return true;
    if (searchedOffsets.has(syncedBytes) || searchedOffsets.size === MAX_SEARCHES) return false;
    searchedOffsets.add(syncedBytes);
    return recentLines.some((text) => stoodAt(text, syncedBytes));
  }
}
