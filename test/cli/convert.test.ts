import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { ebbdb } from "../support/cli.js";
import { expectSameContents } from "../support/contents.js";
import { findSharedData, tempDir } from "../support/environment.js";
import { noRedis, startRedis } from "../support/redis.js";
import {
  aofOf,
  convertedTo,
  EVERY_TYPE,
  FAR,
  fileOf,
  jsonLinesOf,
  keysIn,
  rdbOf,
  sorted,
  stringKey,
  T0,
  valuesIn,
} from "./samples.js";

const samples = findSharedData("rdb-samples");
const timedHash = (key) => ({ db: 0, key, type: "hash", value: [["f", "v", FAR]] });
const magicOf = (path) => readFileSync(path, "latin1").slice(0, 9);

test("a chain through every format and compression loses nothing", async () => {
  const keys = [...EVERY_TYPE, timedHash("timed"), stringKey("expired", "v", { expiresAtMs: T0 })];
  const dir = dirname(fileOf("0.jsonl", jsonLinesOf(keys)));
  const names = ["0.jsonl", "1.rdb.lz4", "2.aof.gz", "3.jsonl.lz4"];
  for (let i = 1; i < names.length; i++) expect(ebbdb(["convert", names[i - 1], names[i]], { cwd: dir }).code).toBe(0);
  expect(readFileSync(join(dir, names[1])).readUInt32LE()).toBe(0x184d2204);
  expect(readFileSync(join(dir, names[2])).readUInt16BE()).toBe(0x1f8b);
  expect(await keysIn(join(dir, names[3]))).toEqual(sorted(keys));
});

test("what an older version cannot hold fails with the keys' names, unless loss is allowed", async () => {
  const input = fileOf("in.rdb", await rdbOf([timedHash("cart:1"), stringKey("k"), timedHash("cart:2")]));
  const output = `${input}.rdb`;
  const refused = ebbdb(["convert", input, output, "--rdb-version", 11]);
  expect(refused).toMatchObject({ code: 2, err: expect.stringMatching(/field deadlines in 2 keys: cart:1, cart:2/) });
  expect(existsSync(output)).toBe(false);
  const allowed = ebbdb(["convert", input, output, "--rdb-version", 9, "--allow-loss"]);
  expect(allowed).toMatchObject({ code: 0, err: expect.stringMatching(/left out.*cart:1, cart:2/) });
  expect([magicOf(input), magicOf(output)]).toEqual(["REDIS0012", "REDIS0009"]);
  expect((await keysIn(output))[0].value).toEqual([["f", "v"]]);
  const valkey = fileOf("v.rdb", await convertedTo("rdb", input, { rdbVersion: 80 }));
  expect([magicOf(valkey), await keysIn(valkey)]).toEqual(["VALKEY080", await keysIn(input)]);
});

test("deadlines can be stripped or shifted, in keys and in fields", async () => {
  const input = jsonLinesOf([stringKey("k", "v", { expiresAtMs: T0 }), stringKey("p"), timedHash("h")]);
  const convert = (...flags) => ebbdb(["convert", "-", "-", "--format", "jsonl", ...flags], { input }).out;
  expect(convert("--strip-deadlines")).toBe(input.replace(`"expiresAtMs":${T0},`, "").replace(`,${FAR}`, ""));
  expect(convert("--shift-deadlines", "-1h")).toBe(input.replace(T0, T0 - 3_600_000).replace(FAR, FAR - 3_600_000));
});

test("a copy keeps its creation time, and gives up its place in a replication stream", async () => {
  const copy = String(await convertedTo("rdb", fileOf("a.rdb", await rdbOf([], { "repl-id": "abc", note: "mine" }))));
  expect(["ctime", "mine", "repl-id"].map((text) => copy.includes(text))).toEqual([true, true, false]);
});

test("a stream too large to hold back says what commands cannot carry", async () => {
  const entries = Array.from({ length: 170 }, (_, i) => [`${i + 1}-0`, [["f", "x".repeat(100_000)]]]);
  const groups = [{ name: "g", lastId: "1-0", pending: [["1-0", "c", T0, 3]] }];
  const input = fileOf("a.rdb", await rdbOf([{ key: "big", type: "stream", value: { entries, groups } }]));
  await expect(convertedTo("aof", input)).rejects.toThrow(/consumer times.*1 key: big/);
  const [{ value }] = await keysIn(fileOf("a.aof", await convertedTo("aof", input, { allowLoss: true })));
  expect([value.entries.length, value.groups[0].pending]).toEqual([170, groups[0].pending]);
});

test.skipIf(noRedis)("Redis loads the same from our RDB and from our AOF", async () => {
  const input = fileOf("in.jsonl", jsonLinesOf(EVERY_TYPE));
  const dirOf = async (name, kind) => dirname(fileOf(name, await convertedTo(kind, input)));
  const fromRdb = await startRedis({ dir: await dirOf("dump.rdb", "rdb") });
  const fromAof = await startRedis({ dir: await dirOf("appendonly.aof", "aof"), appendonly: "yes" });
  expect(await fromRdb.call("GET", "\xff\0\n")).toBe("\x80\x80\xff");
  await expectSameContents(fromRdb, fromAof);
});

const unordered = (key) =>
  ["set", "hash", "zset"].includes(key.type)
    ? { ...key, value: key.value.map((item) => JSON.stringify(item)).sort() }
    : key;

test.skipIf(!samples)("real files come back the same through JSON lines, an RDB and an AOF", async () => {
  const dir = tempDir();
  const names = readdirSync(samples).filter((name) => name.endsWith(".rdb") && !/future|issue27/.test(name));
  for (const name of names) {
    let path = join(samples, name);
    const original = (await keysIn(path)).map(unordered);
    for (const kind of name.includes("module_aux") ? ["jsonl", "rdb"] : ["jsonl", "rdb", "aof"]) {
      path = fileOf(`copy.${kind}`, await convertedTo(kind, path), dir);
      expect((await keysIn(path)).map(unordered), `${name} as ${kind}`).toEqual(original);
    }
  }
});

test("a log keeps its databases beyond 16 apart", async () => {
  const log = fileOf("a.aof", aofOf("SET k zero", "SELECT 20", "SET k twenty", "COPY k copy DB 300"));
  const expected = { k: "zero", "20/k": "twenty", "300/copy": "twenty" };
  expect(await valuesIn(log)).toEqual(expected);
  const { code, err } = ebbdb(["replay", log, "-o", `${log}.rdb`]);
  expect([code, await valuesIn(`${log}.rdb`)]).toEqual([0, expected]);
  expect(err).toMatch(/uses database 300/);
});
