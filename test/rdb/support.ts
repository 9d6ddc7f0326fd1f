import { isUtf8 } from "node:buffer";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { toBuffer } from "../../src/base/bytes.js";
import { formatStreamId } from "../../src/base/stream-id.js";
import { RdbEncoder } from "../../src/rdb/codec/encoder.js";
import { readRdbRecords, wholeKey } from "../../src/rdb/codec/record-reader.js";
import { RdbWriter } from "../../src/rdb/codec/writer.js";
import { addRdbCommands } from "../../src/rdb/commands.js";
import { loadRdb } from "../../src/rdb/loader.js";
import { RdbSnapshot } from "../../src/rdb/snapshot-writer.js";
import { testEngine } from "../support/engine.js";
import { projectRoot, tempDir } from "../support/environment.js";
import { startRedis } from "../support/redis.js";

export const fixturePath = (name) => join(projectRoot, "fixtures", name);
export const fixture = (name) => readFileSync(fixturePath(name));

export function* inChunks(bytes, chunkBytes) {
  for (let at = 0; at < bytes.length; at += chunkBytes) yield bytes.subarray(at, at + chunkBytes);
}

export async function recordsOf(bytes, { chunkBytes = 65536, ...options } = {}) {
  const records = [];
  for await (const batch of readRdbRecords(inChunks(bytes, chunkBytes), { file: "test.rdb", ...options })) {
    for (const record of batch) records.push(record);
  }
  return records;
}

export function wholeKeysIn(records) {
  const pieces = [];
  return records.flatMap((record) => {
    if (record.kind !== "key") return [];
    pieces.push(record);
    return record.isLast ? [wholeKey(pieces.splice(0))] : [];
  });
}

export const keysOf = async (bytes, options) => wholeKeysIn(await recordsOf(bytes, options));

const byJson = (a, b) => (JSON.stringify(a) < JSON.stringify(b) ? -1 : 1);

/** What a key holds, whatever its encoding, its place in the file and the order of its members. */
export function meaningOf({ db, key, type, expiresAtMs, value, bytes, items, meta, groups, ...rest }) {
  const { idempotence, lastInsertedIndex, metadata } = rest;
  const ordered = ["set", "hash", "zset"].includes(type) ? items.toSorted(byJson) : items;
  return {
    db,
    key,
    type,
    expiresAtMs,
    value,
    bytes,
    items: ordered,
    meta,
    groups,
    idempotence,
    lastInsertedIndex,
    metadata,
  };
}

export const byKey = (a, b) => a.db - b.db || (a.key < b.key ? -1 : 1);

export const meaningsOf = async (bytes, options) => (await keysOf(bytes, options)).map(meaningOf).sort(byKey);

const shown = (text) => {
  const bytes = toBuffer(text);
  return isUtf8(bytes) ? bytes.toString() : { base64: bytes.toString("base64") };
};

const LISTED_VALUES = {
  string: ({ value }) => shown(value),
  list: ({ items }) => items.map(shown),
  set: ({ items }) => items.map(shown),
  hash: ({ items }) => items.map(([field, value]) => [shown(field), shown(value)]),
  zset: ({ items }) =>
    items.map(([member, score]) => [shown(member), Number.isFinite(score) ? score : score > 0 ? "inf" : "-inf"]),
  stream: ({ items, meta, groups }) => ({
    lastId: formatStreamId(meta.lastId),
    entries: items.map(({ id, fields }) => [
      formatStreamId(id),
      fields.flatMap((name, i) => (i % 2 === 0 ? [[shown(name), shown(fields[i + 1])]] : [])),
    ]),
    groups: groups.map(({ name, lastId, pending }) => ({
      name: shown(name),
      lastId: formatStreamId(lastId),
      pending: pending.map(({ id, consumer }) => [formatStreamId(id), shown(consumer)]),
    })),
  }),
};

/** Puts the lines of a listing, and the items whose order means nothing, in order. */
export const sortedListing = (lines) =>
  lines
    .map((line) =>
      ["set", "hash", "zset"].includes(line.type) ? { ...line, value: line.value.toSorted(byJson) } : line,
    )
    .sort((a, b) => byJson([a.db, a.key], [b.db, b.key]));

export async function listingOf(bytes, options) {
  const lines = (await keysOf(bytes, options)).map((each) => ({
    db: each.db,
    key: shown(each.key),
    type: each.type,
    expiresAtMs: each.expiresAtMs,
    value: LISTED_VALUES[each.type](each),
  }));
  return sortedListing(lines);
}

export function collector() {
  const chunks = [];
  return { sink: (chunk) => void chunks.push(Buffer.from(chunk)), bytes: () => Buffer.concat(chunks) };
}

export async function written(records, options) {
  const { sink, bytes } = collector();
  const writer = new RdbWriter(sink, options);
  await writer.write(records);
  await writer.end();
  return bytes();
}

export const keyPiece = (key, rest) => ({ kind: "key", db: 0, key, isFirst: true, isLast: true, ...rest });

/** A file whose records `build` writes byte by byte, with a right checksum. */
export function craftedFile(build, version = 9) {
  const encoder = new RdbEncoder(version, false);
  encoder.magic();
  build(encoder);
  encoder.out.byte(0xff);
  encoder.checksum();
  return Buffer.from(encoder.out.view());
}

/** A file with the one key "k". Numbers are lengths, strings are RDB strings, and Buffers go in as they are. */
export const fileWithValue = (typeId, parts, version = 9) =>
  craftedFile((encoder) => {
    encoder.out.byte(typeId);
    for (const part of ["k", ...parts]) {
      if (typeof part === "number") encoder.length(part);
      else if (typeof part === "string") encoder.byteString(part);
      else encoder.out.bytes(part);
    }
  }, version);

export function rdbEngine(options) {
  const tested = testEngine(options);
  addRdbCommands(tested.engine.commands);
  return tested;
}

export async function loaded(bytes, { skipExpired, ...options } = {}) {
  const tested = rdbEngine(options);
  return { ...tested, report: await loadRdb(tested.engine, [bytes], { file: "test.rdb", skipExpired }) };
}

export async function saved(engine, options) {
  const { sink, bytes } = collector();
  await new RdbSnapshot(engine, options).writeTo(sink);
  return bytes();
}

export function redisOn(bytes, settings, server) {
  const dir = tempDir();
  writeFileSync(join(dir, "dump.rdb"), bytes);
  return startRedis({ dir, ...settings }, server);
}
