import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ebbdb } from "../support/cli.js";
import { expectSameContents } from "../support/contents.js";
import { findProgram, findSharedData } from "../support/environment.js";
import { noRedis, startRedis } from "../support/redis.js";
import {
  aofOf,
  dataDirOf,
  EVERY_TYPE,
  FAR,
  fileOf,
  jsonLinesOf,
  keysIn,
  parseLines,
  rdbOf,
  sorted,
  stamp,
  stringKey,
  T0,
  valuesIn,
} from "./samples.js";

const samples = findSharedData("rdb-samples");
const redisCli = findProgram("redis-cli");

const AGING = [
  stringKey("before", "v", { expiresAtMs: T0 - 1 }),
  stringKey("at", "v", { expiresAtMs: T0 }),
  stringKey("far", "v", { expiresAtMs: FAR }),
];
const keysPrinted = (args) => parseLines(ebbdb(["dump", ...args]).out).map(({ key }) => key);

test("prints one line for each key", async () => {
  expect(ebbdb(["dump", fileOf("a.rdb", await rdbOf(EVERY_TYPE))])).toMatchObject({
    code: 0,
    out: jsonLinesOf(EVERY_TYPE),
    err: "",
  });
});

test("--match, --db and --type choose keys", async () => {
  const path = fileOf("a.rdb", await rdbOf(EVERY_TYPE));
  expect(keysPrinted([path, "--match", "*set", "--match", '"\\xff*"'])).toEqual([{ base64: "/wAK" }, "set", "zset"]);
  expect(keysPrinted([path, "--db", 3, "--type", "HASH", "--type", "list"])).toEqual(["hash"]);
});

test("expired keys are printed, unless a master's view or a moment is asked for", async () => {
  const path = fileOf("a.rdb", await rdbOf(AGING));
  expect(Object.keys(await valuesIn(path))).toEqual(["at", "before", "far"]);
  expect(keysPrinted([path, "--role", "master"])).toEqual(["far"]);
  expect(keysPrinted([path, "--as-of"])).toEqual(["at", "far"]);
  expect(keysPrinted([path, "--as-of", "2020-03-01T04:00Z"])).toEqual(["far"]);
  expect(ebbdb(["dump", path, "--as-of", "2020-03-01T02:00Z"]).err).toMatch(/starts at 2020-03-01T03:00:00Z/);
});

test("a master's view drops expired hash fields, also from a hash that comes in pieces", async () => {
  const dead = Array.from({ length: 5000 }, (_, i) => [`field${i}`, "v", T0]);
  const hash = (key, value) => ({ db: 0, key, type: "hash", value });
  const path = fileOf("a.rdb", await rdbOf([hash("gone", dead), hash("left", [...dead, ["f", "v", FAR]])]));
  expect(await valuesIn(path, { role: "master" })).toEqual({ left: [["f", "v", FAR]] });
});

test("--as-of shows a log as it was then", async () => {
  const dir = dataDirOf(await rdbOf(AGING), aofOf(stamp(1), "SET n 1", stamp(2), "INCR n"));
  expect(await valuesIn(dir, { asOf: T0 + 1500 })).toEqual({ far: "v", n: "1" });
});

test("CSV lists keys, and none becomes a formula or an escape code", async () => {
  const keys = [stringKey("=1+1", "abc", { expiresAtMs: T0 }), stringKey("a,\x1b[2J"), EVERY_TYPE[2]];
  expect(ebbdb(["dump", fileOf("a.rdb", await rdbOf(keys)), "--format", "csv"]).out.split("\n")).toEqual([
    "db,key,type,items,value_bytes,expires_at,estimated_memory_bytes,idle_seconds,frequency",
    "0,'=1+1,string,1,3,2020-03-01T03:00:00Z,64,,",
    '0,"""a,\\x1b[2J""",string,1,1,,64,,',
    "0,list,list,4,4,,160,,",
    "",
  ]);
});

test.skipIf(noRedis || !redisCli)("--format resp through redis-cli --pipe replaces the keys of a server", async () => {
  const [from, to] = [await startRedis(), await startRedis()];
  const commands = [
    `SET s \xff\x00 PXAT ${FAR}`,
    `RPUSH l ${Array.from({ length: 300 }, (_, i) => i).join(" ")}`,
    "ZADD z 0.1 a -inf b",
    "XADD grouped 1-1 a b",
    "XADD grouped 2-1 a b",
    "XGROUP CREATE grouped g 0",
    "XREADGROUP GROUP g c STREAMS grouped >",
    "XDEL grouped 1-1",
    "XGROUP CREATE empty g $ MKSTREAM",
    "SELECT 5",
    "HSET h f v",
    "XADD trimmed 1-1 a b",
    "XADD trimmed MAXLEN 1 2-1 a b",
    "SAVE",
  ];
  for (const command of commands) await from.call(...command.split(" "));
  await to.call("RPUSH", "l", "stale");
  const input = ebbdb(["dump", from.dir, "--format", "resp"]).bytes;
  expect(String(execFileSync(redisCli, ["-p", `${to.port}`, "--pipe"], { input }))).toMatch(/errors: 0/);
  await expectSameContents(from, to);
});

/** What a listing holds: no order among members, and of a stream only the fields that every listing has. */
function asListed({ value, ...key }) {
  if (key.type === "string" || key.type === "list") return { ...key, value };
  if (key.type !== "stream") return { ...key, value: value.map((item) => JSON.stringify(item)).sort() };
  const groups = value.groups.map(({ name, lastId, pending }) => ({
    name,
    lastId,
    pending: pending.map((each) => each.slice(0, 2)),
  }));
  return { ...key, value: { lastId: value.lastId, entries: value.entries, groups } };
}

test.skipIf(!samples)("real files give what Redis held after loading them", async () => {
  const listings = readdirSync(samples).filter((name) => name.endsWith(".expected.jsonl"));
  expect(listings.length).toBeGreaterThan(30);
  for (const name of listings) {
    const keys = await keysIn(join(samples, name.replace(".expected.jsonl", ".rdb")));
    const listed = sorted(parseLines(readFileSync(join(samples, name), "utf8")));
    expect(keys.map(asListed), name).toEqual(listed.map(asListed));
  }
});
