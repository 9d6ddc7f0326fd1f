/**
 * The lines of text files, as editors and shells save them: with any line ending, and in UTF-16 where a byte-order mark
 * says so. Lines come out as they would be in UTF-8. Other bytes pass through unchanged, since a key may hold any.
 */
import { TextDecoder } from "node:util";
import { type ByteString, toByteString } from "./bytes.js";
import { EbbdbError, UsageError } from "./errors.js";

const ENCODING_OF_MARK: Readonly<Record<ByteString, string>> = { "\xff\xfe": "utf-16le", "\xfe\xff": "utf-16be" };
/** Two CRs are what a second conversion to CRLF leaves. */
const LINE_END = /\r{0,2}\n|\r/;

/** What is wrong with a text that begins so, if anything. */
export const encodingProblemOf = (start: ByteString): string | undefined =>
  start.slice(0, 4).includes("\0")
    ? "it seems to be UTF-32, or UTF-16 with no byte-order mark. Save it as UTF-8."
    : undefined;

/** Gives the text of each chunk in turn, for the file that begins with `start`. */
function decoderFor(start: Uint8Array): (chunk: Uint8Array) => ByteString {
  const encoding = ENCODING_OF_MARK[toByteString(start.subarray(0, 2))];
  if (encoding === undefined) return toByteString;
  const decoder = new TextDecoder(encoding);
  return (chunk) => toByteString(decoder.decode(chunk, { stream: true }));
}

/** Files joined with `cat` carry a mark at the start of each part. */
const split = (text: ByteString): ByteString[] =>
  text.replace(/^(?:\xef\xbb\xbf)+/gm, "").split(text.includes("\r") ? LINE_END : "\n");

const withoutEmptyEnd = (lines: ByteString[]): ByteString[] => (lines.at(-1) === "" ? lines.slice(0, -1) : lines);

/** Line N is at index N - 1. */
export const textFileLines = (bytes: Uint8Array): ByteString[] => withoutEmptyEnd(split(decoderFor(bytes)(bytes)));

/** The lines of a file of any size, a batch for each chunk. Refuses a line that goes on past `maxLineBytes`. */
export async function* readLines(
  chunks: AsyncIterable<Uint8Array>,
  fileName: string,
  maxLineBytes: number,
): AsyncGenerator<{ readonly firstLineNumber: number; readonly lines: ByteString[] }> {
  let decode: ReturnType<typeof decoderFor> | undefined;
  let firstLineNumber = 1;
  let held = "";
  for await (const chunk of chunks) {
    const isFirst = decode === undefined;
    decode ??= decoderFor(chunk);
    const text = decode(chunk);
    const problem = isFirst ? encodingProblemOf(text) : undefined;
    if (problem !== undefined) throw new UsageError(`${fileName}: ${problem}`);
    // A CR at the very end is held, since an LF may yet follow it.
    const end = Math.max(text.lastIndexOf("\n"), text.replace(/\r{1,2}$/, "").lastIndexOf("\r")) + 1;
    if (end > 0) {
      const lines = withoutEmptyEnd(split(held + text.slice(0, end)));
      yield { firstLineNumber, lines };
      firstLineNumber += lines.length;
      held = "";
    }
    held += text.slice(end);
    if (held.length > maxLineBytes) {
      throw new EbbdbError("LINE_TOO_LONG", `${fileName}, line ${firstLineNumber}: longer than ${maxLineBytes} bytes.`);
    }
  }
  const lines = withoutEmptyEnd(split(held));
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
