/** Tells what a file is from its first bytes. Its name decides only where the content says nothing. */
import { type ByteString, quoteBytes } from "../../base/bytes.js";
import { UsageError } from "../../base/errors.js";
import { foreignFormatOf } from "../../base/foreign-formats.js";
import { textFileLines } from "../../base/text-file.js";
import {
  CHECKSUM_BYTES,
  MAGIC_BYTES,
  Opcode,
  parseMagic,
  type RdbFormat,
  startsLikeRdb,
} from "../../rdb/codec/format.js";
import { RdbParser } from "../../rdb/codec/parser.js";
import { withoutCompressionSuffix } from "../io/compression.js";
import type { InputFile } from "./input-file.js";
import { textEncodingOf } from "./text-mode.js";

export type FileKind = "rdb" | "aof" | "jsonl";

const KIND_OF_EXTENSION: Readonly<Record<string, FileKind>> = {
  rdb: "rdb",
  aof: "aof",
  jsonl: "jsonl",
  ndjson: "jsonl",
};

export function kindOfName(path: string): FileKind | undefined {
  const extension = /\.(rdb|aof|jsonl|ndjson)$/i.exec(withoutCompressionSuffix(path))?.[1];
  return KIND_OF_EXTENSION[extension?.toLowerCase() ?? ""];
}

/** Undefined for a file that is no RDB, or whose header is damaged. */
export const rdbFormatOf = (file: InputFile): RdbFormat | undefined =>
  parseMagic(file.head.toString("latin1", 0, MAGIC_BYTES));

export const rdbVersionOf = (file: InputFile): number | undefined => rdbFormatOf(file)?.version;

/** The aux fields at the start of an RDB, and none for any other file. Damage is for the real reading to report. */
export function leadingAuxOf(file: InputFile): Map<ByteString, ByteString> {
  const aux = new Map<ByteString, ByteString>();
  try {
    new RdbParser({ aux: (name, value) => void aux.set(name, value) }, { file: file.name, bestEffort: true }).push(
      file.head,
    );
  } catch {}
  return aux;
}

export async function kindOfContent(file: InputFile): Promise<FileKind | "manifest" | undefined> {
  if (foreignFormatOf(file.head) !== undefined) return undefined;
  if (startsLikeRdb(file.head)) return (await isPreamble(file)) ? "aof" : "rdb";
  if (/^(?:\*\d|#TS:|#CRC:)/.test(file.head.toString("latin1", 0, 8))) return "aof";
  const encoding = textEncodingOf(file.head);
  if (encoding !== undefined) return kindOfName(file.name) === "aof" ? "aof" : encoding.startsAs;
  const text = textFileLines(file.head).join("\n");
  const firstLine = /^(?!#)[ \t]*(\S.*)/m.exec(text)?.[1] ?? "";
  if (/^[{[]/.test(firstLine)) return "jsonl";
  if (/\bfile\s/i.test(firstLine) && /\bseq\s/i.test(firstLine)) return "manifest";
  return text.startsWith("#") && /^(?:\*\d|$)/.test(firstLine) ? "aof" : undefined;
}

export function refuseArchive(file: InputFile): void {
  const { description, unpacker } = foreignFormatOf(file.head) ?? {};
  if (description === undefined) return;
  if (/\.(?:xlsx|ods)$/i.test(file.name)) throw new UsageError(`${file.name} is a spreadsheet. Save it as CSV.`);
  const nextStep =
    unpacker === undefined ? "Unpack it first." : `Pipe it in: ${unpacker} -dc FILE | ebbdb SUBCOMMAND -`;
  throw new UsageError(`${file.name} is ${description}. ${nextStep}`);
}

/** A file whose start is damaged, or that is empty, is what its name says, so that it can be checked and repaired. */
export async function recognize(file: InputFile): Promise<FileKind | "manifest"> {
  const kind = await kindOfContent(file);
  if (kind !== undefined) return kind;
  const start = file.head.toString("latin1");
  refuseArchive(file);
  const claimed = file.name.endsWith(".manifest") ? "manifest" : kindOfName(file.name);
  if (claimed !== undefined) return claimed;
  if (start === "") throw new UsageError(`${file.name} is empty.`);
  throw new UsageError(
    `${file.name} is not an RDB, an AOF, a manifest or JSON lines: it starts with ${quoteBytes(start, 16)}`,
  );
}

/** Whether commands may follow the RDB. A pipe's end cannot be seen, so there we take the RDB's word. */
async function isPreamble(file: InputFile): Promise<boolean> {
  const claimed = kindOfName(file.name);
  if (claimed === "aof") return true;
  const aux = leadingAuxOf(file);
  const saysSo = aux.get("aof-base") === "1" || aux.get("aof-preamble") === "1";
  if (!file.isSeekable) return saysSo && claimed !== "rdb";
  const tail = await file.readAt(Math.max((file.sizeBytes as number) - CHECKSUM_BYTES - 1, 0), CHECKSUM_BYTES + 1);
  const endsLikeRdb = tail[0] === Opcode.end;
  const endsLikeCommand = tail.toString("latin1").endsWith("\r\n");
  return saysSo ? !endsLikeRdb || endsLikeCommand : endsLikeCommand && !endsLikeRdb;
}
