/** Looks through what follows a bad byte for signs that it is damage, and not the torn end of the log. */
import { rawBuffer } from "../base/bytes.js";
import { MAX_HEADER_BYTES, parseHeader } from "./batch-header.js";

const HEADER_LINE = /(#CRC:[\da-f:]{1,72})\r\n/g;
/** With any line ending, so that a log which was converted as text is not taken for one long torn tail. */
const COMMAND_START = /\*[1-9]\d{0,9}[\r\n]{1,3}\$[1-9]\d?[\r\n]{1,3}[A-Za-z][\w.-]{0,31}[\r\n]/g;
const STEP_BYTES = 1024 * 1024;

export class LookAhead {
  /** The most that any authentic header calls synced. */
  syncedBytes = 0;
  /** Whether a command starts anywhere after the first byte. */
  hasCommands = false;
  /** The end of the last chunk, since what we look for may lie across two. */
  private overlap = "";
  private endBytes: number;

  constructor(private readonly startBytes: number) {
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
    }
    COMMAND_START.lastIndex = textStartBytes === this.startBytes ? 1 : 0;
    this.hasCommands ||= COMMAND_START.test(text);
    this.overlap = text.slice(-MAX_HEADER_BYTES);
    this.endBytes += fresh.length;
  }
}
