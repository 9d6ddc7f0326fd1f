import { describe, expect, test } from "vitest";
import { ListpackBuilder } from "../../../src/rdb/codec/packed/listpack.js";
import { parseRdb, RdbParser } from "../../../src/rdb/codec/parser.js";
import { readRdbRecords } from "../../../src/rdb/codec/record-reader.js";
import { noRedis } from "../../support/redis.js";
import { craftedFile, fileWithValue, fixture, keyPiece, keysOf, recordsOf, redisOn, written } from "../support.js";

const hex = (text) => Buffer.from(text.replaceAll(" ", ""), "hex");
const blob = (text) => hex(text).toString("latin1");
const int64 = (value) => Buffer.from(BigInt64Array.of(BigInt(value)).buffer);
const double = (value) => Buffer.from(Float64Array.of(value).buffer);

function listpack(...elements) {
  const builder = new ListpackBuilder();
  builder.begin();
  for (const each of elements) typeof each === "string" ? builder.text(each) : builder.integer(each);
  return builder.finish().toString("latin1");
}

const stringKey = (key, value = "v") => keyPiece(key, { type: "string", value });

describe("reading", () => {
  test.for(["packed.rdb", "plain.rdb"])("%s is the same in chunks of any size", async (name) => {
    const keys = await keysOf(fixture(name));
    expect(keys).toHaveLength(17);
    for (const chunkBytes of [1, 2, 7, 100]) expect(await keysOf(fixture(name), { chunkBytes })).toEqual(keys);
  });

  test("a key's offset and size cover its deadline, its usage and its value", async () => {
    const bytes = fixture("packed.rdb");
    const keys = await keysOf(bytes);
    const quote = keys.find(({ key }) => key === "quote");
    expect(bytes.toString("latin1", quote.offsetBytes, quote.offsetBytes + quote.sizeBytes)).toBe(
      `\xfc${int64(4_102_444_800_000).toString("latin1")}\xf8\0\0\x05quote\x0541.50`,
    );
    const last = keys.at(-1);
    expect(last.offsetBytes + last.sizeBytes).toBe(bytes.length - 9);
  });

  test("what follows the checksum is handed back, and the source stays open", async () => {
    const rdb = fixture("packed.rdb");
    const source = [Buffer.concat([rdb, Buffer.from("*1\r\n")]), Buffer.from("$4\r\n")].values();
    const end = await parseRdb(source, {}, { file: "log.aof" });
    expect([...end.announcedKeys]).toEqual([
      [0, 16],
      [3, 1],
    ]);
    expect(end).toMatchObject({ checksum: "valid", sizeBytes: rdb.length, leftover: Buffer.from("*1\r\n") });
    expect(source.next().value).toEqual(Buffer.from("$4\r\n"));
  });

  test("a checksum of zero is accepted, and version 4 has none", async () => {
    const zeroed = Buffer.from(fixture("packed.rdb")).fill(0, fixture("packed.rdb").length - 8);
    const version4 = Buffer.from("REDIS0004\xfd\x10\0\0\0\0\x01k\x01v\xff", "latin1");
    for (const bytes of [zeroed, version4]) expect((await recordsOf(bytes)).at(-1).checksum).toBe("absent");
    expect(await keysOf(version4)).toMatchObject([{ key: "k", value: "v", expiresAtMs: 16_000 }]);
  });

  test("the layouts of Redis 7.4's release candidates", async () => {
    const items = [
      ["a", "1", 5000],
      ["b", "2"],
    ];
    expect(await keysOf(fileWithValue(22, [2, 5000, "a", "1", 0, "b", "2"], 12))).toMatchObject([{ items }]);
    expect(await keysOf(fileWithValue(23, [listpack("a", 1, 5000, "b", 2, 0)], 12))).toMatchObject([{ items }]);
  });

  test("a library of Redis 7.0's release candidates gets its first line", async () => {
    const bytes = craftedFile((encoder) => encoder.out.byteString("\xf6\x03lib\x03LUA\x01\x04text\x04code"), 10);
    expect(await recordsOf(bytes, { strict: true })).toContainEqual({ kind: "function", code: "#!LUA name=lib\ncode" });
  });

  test("Valkey's record of a slot import is passed over", async () => {
    const bytes = craftedFile((encoder) => encoder.out.byteString("\xf3\x03job\x02\x01\x02\x05\x06\0\x01k\x01v"), 80);
    expect(await keysOf(bytes)).toMatchObject([{ key: "k", value: "v" }]);
  });

  test("a list may have bare and empty nodes, and an empty collection is left out", async () => {
    const nodes = [3, 1, "bare", 2, listpack(), 2, listpack("packed")];
    expect(await keysOf(fileWithValue(18, nodes, 10))).toMatchObject([{ items: ["bare", "packed"] }]);
    for (const typeId of [1, 2, 4, 5]) expect(await keysOf(fileWithValue(typeId, [0]))).toEqual([]);
  });

  test("keys that the caller turns down are left out", async () => {
    const keys = await keysOf(fixture("packed.rdb"), { keep: ({ type }) => type === "set" });
    expect(keys.map(({ key }) => key).sort()).toEqual(["ids", "tags"]);
  });

  test("a huge list comes in small pieces while its bytes are still arriving", async () => {
    const node = Buffer.from(fileWithValue(0, [listpack(...new Array(8).fill("x".repeat(1000)))]).subarray(12, -9));
    let nodesSent = 0;
    function* endlessList() {
      yield Buffer.from("REDIS0010\x12\x01k\x80\xff\xff\xff\xff", "latin1");
      for (; ; nodesSent++) yield Buffer.concat([Buffer.of(2), node]);
    }
    let itemsSeen = 0;
    for await (const batch of readRdbRecords(endlessList(), { file: "pipe" })) {
      for (const { items = [] } of batch) itemsSeen += items.length;
      expect(nodesSent * 8 - itemsSeen).toBeLessThan(100);
      if (itemsSeen > 2000) break;
    }
  });
});

describe("refusing", () => {
  const id = (seq) => hex(seq.toString(16).padStart(32, "0"));
  const node = (...elements) => [1, id(1).toString("latin1"), listpack(...elements)];
  const oneEntry = [...node(1, 0, 1, "f", 0, 2, 0, 0, "v", 4), 1, 0, 1];
  const group = [...oneEntry, 1, "g", 0, 1];
  const pending = [id(1), int64(5), 1];

  /** A type id, the parts of its value, and what we say. Redis refuses each of them too. */
  const FAULTS = [
    [8, [], "8 is neither a type of value nor an opcode"],
    [0, [hex("c4")], "0xc4 does not start a string"],
    [0, [hex("c3 02 05 00 61")], "compressed data is shorter than its header says"],
    [0, [hex("c3 02 03 20 05")], "compressed data refers outside its string"],
    [0, [hex("c3 02 03 05 61")], "compressed data runs past its end"],
    [2, [2, "a", "a"], 'the member "a" appears twice'],
    [4, [2, "a", "1", "a", "2"], 'the field "a" appears twice'],
    [5, [2, "a", double(1), "a", double(2)], 'the member "a" appears twice'],
    [5, [1, "a", double(Number.NaN)], "a score is not a number"],
    [3, [1, "a", hex("fd")], "a score is not a number"],
    [9, [blob("00 ff")], "a zipmap is empty"],
    [9, [blob("02 0161 010062 ff")], "a zipmap does not hold the number of elements"],
    [10, [blob("0e000000 0a000000 0100 01 0161 ff")], "a ziplist has a wrong element length"],
    [10, [blob("0e000000 0b000000 0100 00 0161 ff")], "a ziplist points to a wrong last element"],
    [10, [blob("0e000000 0a000000 0100 00 0561 ff")], "a ziplist runs past its end"],
    [11, [blob("02000000 00000000")], "an intset is empty"],
    [11, [blob("02000000 02000000 0200 0100")], "an intset is not in ascending order"],
    [11, [blob("03000000 01000000 010000")], "an intset has integers of 3 bytes"],
    [16, [listpack("a", "1", "b")], "a listpack ends in the middle of an item"],
    [16, [listpack("1", "x", 1, "y")], 'the field "1" appears twice'],
    [16, [blob("0c000000 0200 0101 0102 ff")], "a listpack is not of the size that its header gives"],
    [16, [blob("0b000000 0200 0101 0102 ff")], "a listpack has a wrong element length"],
    [16, [blob("0b000000 0400 0101 0101 ff")], "a listpack does not hold the number of elements"],
    [16, [blob("0b000000 0200 f501 0101 ff")], "a listpack has an element of no known encoding"],
    [17, [listpack("a", 1, "a", 2)], 'the member "a" appears twice'],
    [18, [1, 3, "x"], "a list has a node of unknown kind 3"],
    [15, [1, "short", listpack(0)], "a stream node does not start with an id"],
    [15, [...node(), 0, 0, 0, 0], "a listpack ends in the middle of an item"],
    [15, [...node(1, 0, 1, "f", 0, 2, 0, 0, "v", 5), 1, 0, 1, 0], "the stream entry 0-1 miscounts its fields"],
    [
      15,
      [2, ...oneEntry.slice(1, 3), ...node(1, 0, 1, "f", 0, 2, 0, 1, "v", 4).slice(1), 2, 0, 2, 0],
      "the stream node 0-1 is out of order",
    ],
    [15, [0, 1, 0, 1, 0], "a stream claims 1 entries, and has none"],
    [15, [...oneEntry, 2, "g", 0, 1, 0, 0, "g", 0, 1, 0, 0], 'the consumer group "g" appears twice'],
    [15, [...group, 2, ...pending, ...pending, 0], "the stream entry 0-1 is pending twice"],
    [15, [...group, 1, ...pending, 0], "a pending stream entry has no consumer"],
    [15, [...group, 0, 1, "c", int64(5), 1, id(1)], "a consumer holds an entry that is not pending"],
    [15, [...group, 0, 2, "c", int64(5), 0, "c", int64(5), 0], 'the consumer "c" appears twice'],
  ].map(([typeId, parts, problem]) => ({ typeId, problem, bytes: fileWithValue(typeId, parts, 10) }));

  test.for(FAULTS)("type $typeId: $problem", async ({ bytes, problem }) => {
    const error = await recordsOf(bytes, { strict: true }).catch((thrown) => thrown);
    expect(error).toMatchObject({ code: "CORRUPT_FILE", file: "test.rdb" });
    expect(error.problem).toContain(problem);
  });

  test.skipIf(noRedis)("Redis refuses each of those files, and loads a sound one made the same way", async () => {
    for (const { bytes, problem } of FAULTS) await expect(redisOn(bytes), problem).rejects.toThrow("did not start");
    const redis = await redisOn(fileWithValue(15, [...group, 1, ...pending, 1, "c", int64(5), 1, id(1)], 10));
    expect(await redis.call("XLEN", "k")).toBe(1);
  });

  test("an error names the file, the offset, the key and the next step", async () => {
    await expect(recordsOf(fileWithValue(2, [2, "a", "a"]), { strict: true })).rejects.toThrow(
      'test.rdb, byte 15: the member "a" appears twice (key "k" in db 0). Restore a backup, or run `ebbdb repair`',
    );
  });

  test("a key may appear once in each database", async () => {
    const inTwo = await written([stringKey("a"), { ...stringKey("a"), db: 1 }], { version: 9 });
    expect(await keysOf(inTwo, { strict: true })).toHaveLength(2);
    const twice = await written([stringKey("a"), stringKey("a")], { version: 9 });
    await expect(keysOf(twice, { strict: true })).rejects.toThrow('a key appears twice (key "a" in db 0)');
  });

  test("every cut of a file is found", async () => {
    const bytes = fixture("plain.rdb");
    for (let length = 0; length < bytes.length; length++) {
      const reading = parseRdb([bytes.subarray(0, length)], {}, { file: "cut.rdb" });
      await expect(reading).rejects.toThrow(length === 0 ? "the file is empty" : `ends early, after ${length} bytes`);
    }
  });

  test("a changed value fails the checksum, after the keys have been given", async () => {
    const bytes = await written([stringKey("a", "right")], { version: 9 });
    bytes.write("wrong", bytes.indexOf("right"));
    const kinds = [];
    const reading = async () => {
      for await (const batch of readRdbRecords([bytes], { file: "x" })) kinds.push(...batch.map(({ kind }) => kind));
    };
    await expect(reading()).rejects.toThrow(`x, byte ${bytes.length - 8}: the checksum does not match`);
    expect(kinds).toEqual(["header", "key"]);
  });

  test("a length allocates nothing until its bytes arrive", () => {
    const claim = (value) => Buffer.concat([Buffer.from("REDIS0009\0\x01k"), hex(value), Buffer.alloc(1000)]);
    const push = (bytes, sizeBytes) => new RdbParser({}, { file: "x", sizeBytes }).push(bytes);
    const before = process.memoryUsage().arrayBuffers;
    push(claim("80 1f000000"));
    expect(() => push(claim("80 1f000000"), 5000)).toThrow("ends early");
    expect(() => push(claim("81 0000000100000000"))).toThrow("a string claims 4294967296 bytes");
    expect(() => push(claim("c3 05 80 1f000000"))).toThrow("5 compressed bytes cannot hold 520093696");
    expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(1e6);
  });

  test("what is sound but unreadable is told apart from damage", async () => {
    const unsupported = ["REDIS0018", "VALKEY082", "REDIS0080", "REDIS0008\x06\x01k"];
    for (const text of unsupported) {
      await expect(recordsOf(Buffer.from(text))).rejects.toMatchObject({ code: "UNSUPPORTED_FILE" });
    }
    await expect(recordsOf(Buffer.from("*2\r\n$6\r\nSELECT"))).rejects.toThrow("starts with REDIS or VALKEY");
  });
});
