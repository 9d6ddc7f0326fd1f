/** Recognises an RDB or an AOF that was handled as text: by a shell's redirect, an editor, git or an FTP client. */
import { StringDecoder } from "node:string_decoder";

const START = /^(?:(REDIS|VALKEY)|\*\d|#TS:|#CRC:)/;
const SNIFFED_BYTES = 64;
/** An RDB's first opcode, as UTF-8 writes it, or the character that replaces it. */
const RDB_AS_UTF8 = /^(?:REDIS\d{4}|VALKEY\d{3})(?:\xc3[\xb3-\xbf]|\xef\xbf\xbd)/;
/** A log's line with another end than CRLF. */
const BAD_LINE_END = /^(?:[*$]\d+|#[A-Z]+:[\w:]+)(?:\r\r)?\n/;

export interface TextEncoding {
  readonly name: string;
  /** How the file starts, under the encoding. */
  readonly startsAs: "rdb" | "aof";
  /** Gives the text of a file's chunks. Undefined where we do not undo the encoding. */
  readonly decode?: (chunks: AsyncIterable<Buffer>) => AsyncIterable<string>;
}

/** Chunks must have an even length, but for the last. */
function decoderOf(encoding: "utf8" | "utf16le", swapsBytes = false): TextEncoding["decode"] {
  return async function* (chunks) {
    const decoder = new StringDecoder(encoding);
    let isFirst = true;
    for await (const chunk of chunks) {
      const text = decoder.write(swapsBytes ? Buffer.from(chunk.subarray(0, chunk.length & ~1)).swap16() : chunk);
      yield isFirst ? text.replace(/^\ufeff/, "") : text;
      isFirst = false;
    }
  };
}

/** `shape` matches the byte-order mark, or two characters without it. */
const ENCODINGS = [
  { name: "UTF-32", shape: /^(?:\xff\xfe\0\0|\0\0\xfe\xff|(?:[!-~]\0\0\0){2}|(?:\0\0\0[!-~]){2})/ },
  { name: "UTF-16", shape: /^(?:\xff\xfe|(?:[!-~]\0){2})/, decode: decoderOf("utf16le") },
  { name: "UTF-16", shape: /^(?:\xfe\xff|(?:\0[!-~]){2})/, decode: decoderOf("utf16le", true) },
  { name: "UTF-8", shape: /^\xef\xbb\xbf/, decode: decoderOf("utf8") },
  { name: "UTF-8", shape: RDB_AS_UTF8, decode: decoderOf("utf8") },
];

export function textEncodingOf(head: Buffer): TextEncoding | undefined {
  const start = head.toString("latin1", 0, SNIFFED_BYTES);
  const encoding = ENCODINGS.find(({ shape }) => shape.test(start));
  const match = encoding && START.exec(start.replace(/[^!-~]/g, ""));
  return match ? { name: encoding.name, decode: encoding.decode, startsAs: match[1] ? "rdb" : "aof" } : undefined;
}

/** Whether a log goes on, at the start of `bytes`, with a line that ends in LF alone or in CR CR LF. */
export const hasBadLineEnd = (bytes: Buffer): boolean =>
  BAD_LINE_END.test(bytes.toString("latin1", 0, 2 * SNIFFED_BYTES));

/** The cause to name beside the damage that such a file shows. */
export function describeTextMode({ name, head }: { name: string; head: Buffer }): string | undefined {
  const encoding = textEncodingOf(head);
  return encoding && `${name} was saved as ${encoding.name} text, which \`ebbdb repair\` tries to undo`;
}
