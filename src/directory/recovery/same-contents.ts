/** Compares a dump with a log by their contents, whatever the order and the encodings, where their aux fields say nothing. */
import { EbbdbError } from "../../base/errors.js";
import type { FileSystem } from "../../disk/file-system.js";
import { readChunks } from "../../disk/files.js";
import { isExpired } from "../../engine/keyspace/entry.js";
import type { ByteSource } from "../../rdb/codec/byte-flow.js";
import { readRdbRecords } from "../../rdb/codec/record-reader.js";
import { Digester, ItemSum } from "../../rdb/digest.js";
import { RdbSnapshot } from "../../rdb/snapshot-writer.js";
import type { LiveStore } from "../live-store.js";
import type { FoundDump } from "../plan/find-dump.js";
import type { FoundLog } from "../plan/find-log.js";

/**
 * Whether the dump equals the store's contents, or the base of the log that led to them. It reads each once, in little
 * memory. A file that cannot be read to its end equals nothing.
 */
export async function isMomentOfLog(
  { engine }: LiveStore,
  fileSystem: FileSystem,
  dump: FoundDump,
  log: FoundLog,
): Promise<boolean> {
  const nowMs = engine.now();
  const sumOfFile = async (path: string): Promise<string | undefined> => {
    const chunks = readChunks(fileSystem, path);
    try {
      return await sumOfKeys(chunks, path, nowMs);
    } catch (error) {
      if (error instanceof EbbdbError) return undefined;
      throw error;
    } finally {
      await chunks.return();
    }
  };
  const ofDump = await sumOfFile(dump.path);
  if (ofDump === undefined) return false;
  if (ofDump === (await sumOfKeys(new RdbSnapshot(engine, { compress: false }).chunks(), "memory", nowMs))) return true;
  // Format 1 left no other sign that a log was begun from one of our own dumps.
  return log.identity.isOurs && log.identity.heldDump === undefined && ofDump === (await sumOfFile(log.files[0].path));
}

async function sumOfKeys(source: ByteSource, file: string, nowMs: number): Promise<string> {
  const digester = new Digester();
  const sum = new ItemSum();
  for await (const records of readRdbRecords(source, { file })) {
    for (const record of records) {
      const digest = digester.take(record);
      if (digest === undefined || (digest.expiresAtMs !== "" && isExpired(Number(digest.expiresAtMs), nowMs))) continue;
      sum.add(JSON.stringify(digest));
    }
  }
  return sum.take();
}
