/**
 * Archives and compressed files, in which people keep backups. Such a file is not damaged: it needs unpacking.
 * The file-type package is not used, since it needs Node 22 and is asynchronous.
 */
import { UnsupportedFileError } from "./errors.js";

/** How much of a file's start tells them all apart: a tar header. */
export const FOREIGN_HEAD_BYTES = 512;

export interface ForeignFormat {
  /** Follows "the file is". */
  readonly description: string;
  /** The program that unpacks it to standard output with `-dc`. An archive has none. */
  readonly unpacker?: string;
}

const compressed = (tool: string): ForeignFormat => ({ description: `compressed with ${tool}`, unpacker: tool });

const SIGNATURES: readonly (readonly [start: string, format: ForeignFormat])[] = [
  ["\x1f\x8b\x08", compressed("gzip")],
  ["\x04\x22\x4d\x18", compressed("lz4")],
  ["\x02\x21\x4c\x18", compressed("lz4")],
  ["\x28\xb5\x2f\xfd", compressed("zstd")],
  ["\xfd7zXZ", compressed("xz")],
  ["BZh", compressed("bzip2")],
  ["PK\x03\x04", { description: "a zip archive" }],
  ["PK\x05\x06", { description: "a zip archive" }],
  ["7z\xbc\xaf\x27\x1c", { description: "a 7z archive" }],
  ["Rar!\x1a\x07", { description: "a RAR archive" }],
  ["Salted__", { description: "encrypted with openssl" }],
  ["age-encryption.org/", { description: "encrypted with age" }],
  ["-----BEGIN PGP MESSAGE", { description: "encrypted with PGP" }],
];

const TAR_CHECKSUM = { start: 148, end: 156 };

/** A tar starts with a file's name, which may look like anything. Its header's checksum leaves no doubt. */
function isTarHeader(header: string): boolean {
  const stored = /^ *([0-7]+)[\0 ]/.exec(header.slice(TAR_CHECKSUM.start, TAR_CHECKSUM.end))?.[1];
  if (stored === undefined || header.length < FOREIGN_HEAD_BYTES) return false;
  let sum = 0;
  for (let at = 0; at < header.length; at++) {
    sum += at >= TAR_CHECKSUM.start && at < TAR_CHECKSUM.end ? 0x20 : header.charCodeAt(at);
  }
  return sum === Number.parseInt(stored, 8);
}

/** `head` is the start of a file: FOREIGN_HEAD_BYTES of it, or all that is at hand. */
export function foreignFormatOf(head: Uint8Array): ForeignFormat | undefined {
  const start = String.fromCharCode(...head.subarray(0, FOREIGN_HEAD_BYTES));
  if (isTarHeader(start)) return { description: "a tar archive" };
  return SIGNATURES.find(([signature]) => start.startsWith(signature))?.[1];
}

/** For a reader that unpacks nothing itself. */
export function refuseForeignFormat(head: Uint8Array, file: string): void {
  const format = foreignFormatOf(head);
  if (format === undefined) return;
  const how = format.unpacker === undefined ? "" : `, as \`${format.unpacker} -dc\` does`;
  throw new UnsupportedFileError(`the file is ${format.description}`, file, 0, `Unpack it first${how}.`);
}
