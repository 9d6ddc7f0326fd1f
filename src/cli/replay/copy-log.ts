/** Writes a revised log as one AOF. Commands are copied and never run, so it does not matter whether we know them. */
import { feedLog } from "../../aof/feed.js";
import type { Revision } from "../../aof/history/revision.js";
import { AofReader } from "../../aof/reader.js";
import { ByteWriter } from "../../base/byte-writer.js";
import { RdbParser } from "../../rdb/codec/parser.js";
import type { RdbEnd } from "../../rdb/codec/records.js";
import { writeCommand } from "../../resp/writer.js";
import { acceptEnding } from "../input/log-ending.js";
import type { Source } from "../input/source.js";
import type { Output } from "../io/output.js";

export async function copyLog(source: Source, revision: Revision, output: Output): Promise<void> {
  const reader = new AofReader();
  /** Holds a transaction until its EXEC. */
  const transaction = new ByteWriter();
  let written: { file?: string; db: number; timeMs?: number } = { db: 0 };
  const copyBase = (chunks: AsyncIterable<Uint8Array>, file: string): Promise<RdbEnd> =>
    copyRdb(revision.watchBase(chunks, file), file, output);

  for await (const _ of feedLog(reader, source.aofParts(), copyBase)) {
    for (let item = reader.next(); item !== undefined; item = reader.next()) {
      if (item !== "command") continue;
      const edit = revision.edit(reader);
      if (edit === "stop") return;
      const { resp, file, db, timeMs, isInTransaction } = reader;
      const out = isInTransaction || transaction.length > 0 ? transaction : output.pending;
      if (timeMs !== undefined && timeMs !== written.timeMs) out.byteString(`#TS:${timeMs / 1000}\r\n`);
      // Each file starts in database 0.
      if (file !== written.file && db !== written.db) writeCommand(out, ["SELECT", String(db)]);
      written = { file, db, timeMs };
      if (edit === "keep") out.bytes(resp.bytes, resp.start, resp.end);
      else for (const args of edit) writeCommand(out, args);
      if (out === transaction && !isInTransaction) {
        output.bytes(transaction.view());
        transaction.reset();
      }
      output.flushIfFull();
    }
  }
  await acceptEnding(source, reader.finish());
}

async function copyRdb(chunks: AsyncIterable<Uint8Array>, file: string, output: Output): Promise<RdbEnd> {
  const parser = new RdbParser({}, { file });
  let copiedBytes = 0;
  for await (const chunk of chunks) {
    parser.push(chunk);
    output.bytes(parser.isDone ? chunk.subarray(0, parser.offsetBytes - copiedBytes) : chunk);
    copiedBytes += chunk.length;
    if (parser.isDone) break;
  }
  return parser.finish();
}
