/** Streams a log's files into an AofReader, and hands an RDB base or preamble to whoever wants it. */

import { refuseForeignFormat } from "../base/foreign-formats.js";
import type { FileSystem } from "../disk/file-system.js";
import { readPassingChunks } from "../disk/files.js";
import { MAGIC_BYTES, startsLikeRdb } from "../rdb/codec/format.js";
import { parseRdb } from "../rdb/codec/parser.js";
import type { RdbEnd } from "../rdb/codec/records.js";
import { type AofEnding, AofReader } from "./reader.js";

export interface AofPart {
  /** What messages call it. */
  readonly name: string;
  /** A base, or a single AOF. */
  readonly isBase: boolean;
  /** Called once. Each chunk must stay as it is until the one after the next is asked for. */
  chunks(): AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
}

/** Reads an RDB from the start of `source`, and no further than the chunk in which it ends. */
export type ReadPreamble = (source: AsyncIterable<Uint8Array>, file: string) => Promise<RdbEnd>;

export const partOnDisk = (fileSystem: FileSystem, file: { path: string; isBase: boolean }): AofPart => ({
  name: file.path,
  isBase: file.isBase,
  chunks: () => readPassingChunks(fileSystem, file.path),
});

/** Checks a preamble, and keeps nothing of it. */
export const skipPreamble: ReadPreamble = (source, file) => parseRdb(source, {}, { file });

/** Reads a log only to see how it ends. */
export async function readToEnd(parts: readonly AofPart[]): Promise<AofEnding> {
  const reader = new AofReader();
  for await (const _ of feedLog(reader, parts, skipPreamble)) while (reader.next());
  return reader.finish();
}

/** Yields each time that the reader has new input. The caller then calls `reader.next()` until it returns undefined. */
export async function* feedLog(
  reader: AofReader,
  parts: readonly AofPart[],
  readPreamble: ReadPreamble,
): AsyncGenerator<void, void> {
  for (const [index, { name, isBase, chunks }] of parts.entries()) {
    const source = (async function* (): AsyncGenerator<Uint8Array, void> {
      yield* chunks();
    })();
    try {
      let head = await readHead(source);
      let startBytes = 0;
      if (isBase && !startsLikeRdb(head)) refuseForeignFormat(head, name);
      if (index === 0 && startsLikeRdb(head)) {
        ({ leftover: head, sizeBytes: startBytes } = await readPreamble(resume(head, source), name));
      }
      reader.beginFile(name, { isBase, startBytes });
      for await (const chunk of resume(head, source)) {
        reader.push(chunk);
        yield;
      }
      reader.endFile();
      yield;
    } finally {
      await source.return();
    }
  }
}

async function readHead(source: AsyncIterator<Uint8Array, void>): Promise<Uint8Array> {
  let head: Uint8Array = Buffer.alloc(0);
  while (head.length < MAGIC_BYTES) {
    const step = await source.next();
    if (step.done) break;
    head = head.length === 0 ? step.value : Buffer.concat([head, step.value]);
  }
  return head;
}

/** `head`, then the rest of `source`, which stays open if the caller stops early. */
async function* resume(head: Uint8Array, source: AsyncIterator<Uint8Array, void>): AsyncGenerator<Uint8Array, void> {
  yield head;
  for (let step = await source.next(); !step.done; step = await source.next()) yield step.value;
}
