import { createReadStream } from "node:fs";
import { pathToFileURL } from "node:url";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { CorruptFileError, readRdb } from "../../src/entries/rdb.js";
import { fixture, fixturePath, inChunks, keyPiece, written } from "./support.js";

async function all(...args) {
  const keys = [];
  for await (const key of readRdb(...args)) keys.push(key);
  return keys;
}

const bytes = (text) => Buffer.from(text);
const path = fixturePath("packed.rdb");

test("gives each type in its documented shape", async () => {
  const keys = (await all(path)).filter(({ db }) => db === 0);
  const byName = Object.fromEntries(keys.map((each) => [each.key.toString(), each]));
  expect(byName.quote).toMatchObject({ type: "string", value: bytes("41.50"), expiresAtMs: 4_102_444_800_000 });
  expect(byName.café.value).toEqual(bytes("thé"));
  expect(byName.ids.value).toEqual(["1", "2", "70000"].map(bytes));
  expect(byName["user:1"].value[1]).toEqual({ field: bytes("visits"), value: bytes("36"), expiresAtMs: undefined });
  expect(byName.scores.value[0]).toEqual({ member: bytes("floor"), score: Number.NEGATIVE_INFINITY });
  expect(byName.events.value).toMatchObject({
    lastId: "4-0",
    entries: [{ id: "1-5", fields: [[bytes("kind"), bytes("open")]] }, { id: "3-0" }, { id: "4-0" }],
    groups: [{ name: bytes("workers"), pending: [{ id: "1-5", consumer: bytes("one"), deliveryCount: 1 }] }],
  });
});

test("reads a path, a URL, bytes, chunks and a stream alike", async () => {
  const expected = await all(path);
  const file = fixture("packed.rdb");
  const stream = createReadStream(path, { highWaterMark: 50 });
  for (const input of [pathToFileURL(path), new Uint8Array(file), inChunks(file, 9), stream]) {
    expect(await all(input)).toEqual(expected);
  }
});

test("tells the version, the aux fields and the libraries", async () => {
  const heard = [];
  const hear = (...args) => heard.push(args);
  await all(path, { onHeader: hear, onAux: hear, onFunctionLibrary: hear });
  expect(heard[0]).toEqual([{ flavor: "redis", version: 10 }]);
  expect(heard).toContainEqual(["redis-bits", "64"]);
  expect(heard.at(-1)[0]).toMatch(/^#!lua name=greetings\n/);
});

test("a large list comes whole, or in pieces when asked", async () => {
  const items = Array.from({ length: 5000 }, (_, i) => `item ${i}`);
  const file = await written([keyPiece("list", { type: "list", items })], { version: 9 });
  const [whole, ...others] = await all(file);
  const pieces = await all(file, { inPieces: true });
  expect([whole.value.map(String), others]).toEqual([items, []]);
  expect(pieces.flatMap(({ value }) => value.map(String))).toEqual(items);
  expect(pieces.map(({ isLast }) => isLast)).toEqual([false, false, false, true]);
});

test("leaving the loop early closes a stream", async () => {
  const stream = createReadStream(path, { highWaterMark: 50 });
  for await (const _key of readRdb(stream)) break;
  expect(stream.destroyed).toBe(true);
});

test("bad input gets an error that names the cause", async () => {
  await expect(all(fixturePath("commands.aof"))).rejects.toThrow(CorruptFileError);
  await expect(all(fixturePath("appendonlydir"))).rejects.toThrow("is a folder");
  await expect(all(fixturePath("missing.rdb"))).rejects.toMatchObject({ code: "ENOENT" });
  await expect(all(createReadStream(path, "utf8"))).rejects.toThrow("no encoding");
  await expect(all(gzipSync(fixture("packed.rdb")))).rejects.toThrow("Unpack it first");
  await expect(all(undefined)).rejects.toMatchObject({ code: "BAD_USAGE" });
});
