/**
 * Text files as editors and shells really save them: with a byte-order mark, in UTF-16 or UTF-32, with any line ending.
 *
 * Lines come out as they would be in UTF-8. Other bytes pass through unchanged, so a legacy code page is never
 * guessed at: whoever needs text checks the part that it uses.
 */
import { type ByteString, rawBuffer, toByteString } from "./bytes.js";
import { EbbdbError } from "./errors.js";

interface WideEncoding {
  readonly unitBytes: 2 | 4;
  readonly isBigEndian: boolean;
  readonly mark: ByteString;
  /** How two ASCII characters look in it, for files saved without the mark. */
  readonly asciiStart: RegExp;
}

/** UTF-32 comes first, because its little-endian mark begins with UTF-16's. */
const WIDE_ENCODINGS: readonly WideEncoding[] = [
  { unitBytes: 4, isBigEndian: false, mark: "\xff\xfe\0\0", asciiStart: /^(?:[\t-~]\0\0\0){2}/ },
  { unitBytes: 4, isBigEndian: true, mark: "\0\0\xfe\xff", asciiStart: /^(?:\0\0\0[\t-~]){2}/ },
  { unitBytes: 2, isBigEndian: false, mark: "\xff\xfe", asciiStart: /^(?:[\t-~]\0){2}/ },
  { unitBytes: 2, isBigEndian: true, mark: "\xfe\xff", asciiStart: /^(?:\0[\t-~]){2}/ },
];
const SNIFFED_BYTES = 8;
const UTF8_MARK = "\xef\xbb\xbf";
/** Two CRs are what a second conversion to CRLF leaves. */
const LINE_END = /\r{0,2}\n|\r/;

function decodeUtf32(units: Buffer): string {
  let text = "";
  for (let at = 0; at < units.length; at += 4) {
    const codePoint = units.readUInt32LE(at);
    text += codePoint > 0x10ffff ? "\ufffd" : String.fromCodePoint(codePoint);
  }
  return text;
}

/** Files joined with `cat` carry a mark at the start of each part. */
function withoutMarks(line: ByteString): ByteString {
  let start = 0;
  while (line.startsWith(UTF8_MARK, start)) start += UTF8_MARK.length;
  return line.slice(start);
}

/** Turns a file's chunks, cut anywhere, into its lines, blank ones too. */
export class LineDecoder {
  /** Null until enough bytes have come to tell, and undefined for UTF-8. */
  private wide: WideEncoding | undefined | null = null;
  private heldBytes: Uint8Array = new Uint8Array(0);
  private heldReturns = "";
  private openLine: ByteString = "";

  /** The length in bytes of the line that has begun and not ended. */
  get openLineBytes(): number {
    return this.openLine.length;
  }

  /** The lines that end in this chunk. */
  push(chunk: Uint8Array, isLast = false): ByteString[] {
    const text = this.heldReturns + this.decode(chunk, isLast);
    // An LF may yet follow them.
    this.heldReturns = isLast ? "" : (/\r*$/.exec(text.slice(-2))?.[0] ?? "");
    const whole = text.slice(0, text.length - this.heldReturns.length);
    const lines = whole.includes("\r") ? whole.split(LINE_END) : whole.split("\n");
    lines[0] = this.openLine + lines[0];
    this.openLine = lines.pop() as ByteString;
    if (isLast && withoutMarks(this.openLine) !== "") lines.push(this.openLine);
    return lines.map(withoutMarks);
  }

  private decode(chunk: Uint8Array, isLast: boolean): ByteString {
    const bytes = rawBuffer(this.heldBytes.length === 0 ? chunk : Buffer.concat([this.heldBytes, chunk]));
    if (this.wide === null && (isLast || bytes.length >= SNIFFED_BYTES)) {
      const start = bytes.toString("latin1", 0, SNIFFED_BYTES);
      this.wide = WIDE_ENCODINGS.find(({ mark, asciiStart }) => start.startsWith(mark) || asciiStart.test(start));
    }
    if (!this.wide) {
      this.heldBytes = Buffer.from(bytes.subarray(this.wide === null ? 0 : bytes.length));
      return this.wide === null ? "" : toByteString(bytes);
    }
    const { unitBytes, isBigEndian } = this.wide;
    const units = Buffer.from(bytes.subarray(0, bytes.length - (bytes.length % unitBytes)));
    if (isBigEndian) units[unitBytes === 2 ? "swap16" : "swap32"]();
    const endsInHalfAPair = unitBytes === 2 && !isLast && (units[units.length - 1] & 0xfc) === 0xd8;
    const end = units.length - (endsInHalfAPair ? 2 : 0);
    this.heldBytes = Buffer.from(bytes.subarray(end));
    const text = unitBytes === 2 ? units.toString("utf16le", 0, end) : decodeUtf32(units);
    return toByteString(isLast && end < bytes.length ? `${text}\ufffd` : text);
  }
}

/** Line N is at index N - 1. */
export const textFileLines = (bytes: Uint8Array): ByteString[] => new LineDecoder().push(bytes, true);

/** The lines of a file of any size, a batch for each chunk. Refuses a line that goes on past `maxLineBytes`. */
export async function* readLines(
  chunks: AsyncIterable<Uint8Array>,
  fileName: string,
  maxLineBytes: number,
): AsyncGenerator<{ readonly firstLineNumber: number; readonly lines: ByteString[] }> {
  const decoder = new LineDecoder();
  let firstLineNumber = 1;
  for await (const chunk of chunks) {
    const lines = decoder.push(chunk);
    if (lines.length > 0) yield { firstLineNumber, lines };
    firstLineNumber += lines.length;
    if (decoder.openLineBytes > maxLineBytes) {
      throw new EbbdbError("LINE_TOO_LONG", `${fileName}, line ${firstLineNumber}: longer than ${maxLineBytes} bytes.`);
    }
  }
  const lines = decoder.push(new Uint8Array(0), true);
  if (lines.length > 0) yield { firstLineNumber, lines };
}

/** C's `isspace`. */
export const isBlank = (char: string): boolean => char === " " || (char >= "\t" && char <= "\r");

/** `String.trim` would also take 0xA0, which ends many a UTF-8 character. */
export function trimBlanks(line: ByteString): ByteString {
  let start = 0;
  let end = line.length;
  while (start < end && isBlank(line[start])) start++;
  while (end > start && isBlank(line[end - 1])) end--;
  return line.slice(start, end);
}
