import { open } from "node:fs/promises";
import { isBytes, toText } from "../base/bytes.js";
import { UsageError } from "../base/errors.js";
import { refuseForeignFormat } from "../base/foreign-formats.js";
import { readRdbRecords, wholeKey } from "./codec/record-reader.js";
import type { KeyRecord } from "./codec/records.js";
import { publicKey, type RdbKey } from "./public-keys.js";

/** A path, the bytes of a file, or its chunks, as a Node stream gives them. */
export type RdbInputSource = string | URL | Uint8Array | Iterable<Uint8Array> | AsyncIterable<Uint8Array>;

/** Options of `readRdb`. */
export interface ReadRdbOptions {
  /** Gives a large collection in pieces of about 64 KiB, so that it need not fit in memory. Default false. */
  readonly inPieces?: boolean;
  /** Also refuses a key, member or field that appears twice, at some memory for each. Default false. */
  readonly strict?: boolean;
  /** Called first, with the version of the file. */
  readonly onHeader?: (header: { flavor: "redis" | "valkey"; version: number }) => void;
  /** Called for each metadata field, such as `redis-ver` and `ctime`. */
  readonly onAux?: (name: string, value: string) => void;
  /** Called with the source of each function library. */
  readonly onFunctionLibrary?: (source: string) => void;
}

/**
 * The keys of an RDB file, in file order, expired ones included. Throws a CorruptFileError at damage, and an
 * UnsupportedFileError for a version that is too new. The checksum comes last, so only a loop that ends has verified it.
 */
export async function* readRdb(
  input: RdbInputSource,
  options: ReadRdbOptions = {},
): AsyncGenerator<RdbKey, void, void> {
  if (typeof input !== "string" && !isUrl(input)) {
    yield* readKeys(isBytes(input) ? [input] : input, options, "(input)");
    return;
  }
  const handle = await open(input);
  try {
    const stats = await handle.stat();
    if (stats.isDirectory())
      throw new UsageError(`${input} is a folder. Give the path of an RDB file, such as dump.rdb.`);
    const chunks = handle.createReadStream({ autoClose: false });
    yield* readKeys(chunks, options, String(input), stats.isFile() ? stats.size : undefined);
  } finally {
    await handle.close();
  }
}

/** Under jsdom there are two URL classes. */
const isUrl = (input: unknown): input is URL => "href" in Object(input);

async function* checkedChunks(
  chunks: Iterable<unknown> | AsyncIterable<unknown>,
  file: string,
): AsyncGenerator<Uint8Array, void> {
  const problem = "readRdb takes a path, bytes, or chunks of bytes. A stream must have no encoding set.";
  if (!(Symbol.asyncIterator in Object(chunks) || Symbol.iterator in Object(chunks))) throw new UsageError(problem);
  let isFirst = true;
  for await (const chunk of chunks) {
    if (!isBytes(chunk)) throw new UsageError(problem);
    if (isFirst) refuseForeignFormat(chunk, file);
    isFirst = false;
    yield chunk;
  }
}

async function* readKeys(
  chunks: Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
  options: ReadRdbOptions,
  file: string,
  sizeBytes?: number,
): AsyncGenerator<RdbKey, void, void> {
  const source = checkedChunks(chunks, file);
  const pieces: KeyRecord[] = [];
  try {
    for await (const batch of readRdbRecords(source, { file, sizeBytes, strict: options.strict })) {
      for (const record of batch) {
        if (record.kind === "header") options.onHeader?.({ flavor: record.flavor, version: record.version });
        else if (record.kind === "aux") options.onAux?.(toText(record.name), toText(record.value));
        else if (record.kind === "function") options.onFunctionLibrary?.(toText(record.code));
        else if (record.kind === "key") {
          pieces.push(record);
          if (record.isLast || options.inPieces) yield publicKey(wholeKey(pieces.splice(0)));
        }
      }
    }
  } finally {
    await source.return();
  }
}
