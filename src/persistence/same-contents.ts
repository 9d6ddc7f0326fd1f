/** Whether a dump holds just what a store does, whatever the order and the encodings. */
import { createHash } from "node:crypto";
import { EbbdbError } from "../base/errors.js";
import type { FileSystem } from "../base/file-system.js";
import { readChunks } from "../base/files.js";
import type { FoundDump } from "../datadir/find-dump.js";
import { isExpired } from "../engine/keyspace/entry.js";
import type { ByteSource } from "../rdb/codec/byte-flow.js";
import { readRdbRecords } from "../rdb/codec/record-reader.js";
import { Digester } from "../rdb/digest.js";
import { RdbSnapshot } from "../rdb/snapshot-writer.js";
import type { Host } from "./host.js";

/** It reads both once, in little memory. A dump that cannot be read to its end is not the same. */
export async function hasSameContents({ engine }: Host, fileSystem: FileSystem, { path }: FoundDump): Promise<boolean> {
  const nowMs = engine.now();
  const chunks = readChunks(fileSystem, path);
  try {
    const ofDump = await sumOfKeys(chunks, path, nowMs);
    return ofDump === (await sumOfKeys(new RdbSnapshot(engine, { compress: false }).chunks(), "memory", nowMs));
  } catch (error) {
    if (error instanceof EbbdbError) return false;
    throw error;
  } finally {
    await chunks.return();
  }
}

async function sumOfKeys(source: ByteSource, file: string, nowMs: number): Promise<bigint> {
  const digester = new Digester();
  let sum = 0n;
  for await (const records of readRdbRecords(source, { file })) {
    for (const record of records) {
      const digest = digester.take(record);
      if (digest === undefined || (digest.expiresAtMs !== "" && isExpired(Number(digest.expiresAtMs), nowMs))) continue;
      sum += createHash("sha256").update(JSON.stringify(digest)).digest().readBigUInt64LE();
    }
  }
  return sum;
}
